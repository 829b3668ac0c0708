"""What the race compares: an estimator, on transformed values or not, and perhaps refined."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .._data.scale import Transform
from .._estimators.estimator import Estimator
from .._estimators.library import ESTIMATORS, REFINEMENTS
from .._task.task import Task

_TRANSFORMS = ("", " on square roots", " on logarithms")


class Candidate(NamedTuple):
    """An `estimator` of the values under a `transform`, and the name of any `refinement` of it."""

    estimator: Estimator
    transform: Transform = Transform.NONE
    refinement: str | None = None

    @property
    def unrefined(self) -> "Candidate":
        """The candidate whose fill it refines, or else itself."""
        return self._replace(refinement=None)

    @property
    def description(self) -> str:
        """Its method in words."""
        text = self.estimator.name + " over slice effects" * bool(
            vars(self.estimator).get("levels")
        )
        text += _TRANSFORMS[self.transform] * self.estimator.has_variants
        return text + (f" {REFINEMENTS[self.refinement].description}" if self.refinement else "")

    def variants(self, task: Task, transforms: list[Transform]) -> Iterator["Candidate"]:
        """Yield it with the next setting, with another transform, and with each refinement."""
        if self.refinement:
            return
        yield from (self._replace(estimator=x) for x in self.estimator.successors(task))
        if self.estimator.has_variants:
            by_strength = [Transform.NONE, *transforms]
            step = by_strength.index(self.transform)
            yield from (self._replace(transform=x) for x in by_strength[: step + 2])
            names = (name for name, step in REFINEMENTS.items() if not step.for_leader)
            yield from (self._replace(refinement=name) for name in names)

    def change_from(self, parent: "Candidate") -> object:
        """Return a key for the change by which it is a variant of `parent`."""
        if self.estimator != parent.estimator:
            return type(self.estimator)
        return self.refinement or (parent.transform, self.transform)

    def follows(self, other: "Candidate") -> bool:
        """Return whether `other` is a simpler method that uses the same correlations."""
        return self.estimator.extends(other.estimator)

    def stored(self) -> dict[str, Any]:
        """Return what `restored` needs, and the method's name."""
        return {
            "class": type(self.estimator).__name__,
            "method": (self.refinement and REFINEMENTS[self.refinement].name)
            or self.estimator.name,
            "settings": vars(self.estimator),
            "transform": int(self.transform),
            "refinement": self.refinement,
        }

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "Candidate":
        """Return the stored candidate."""
        estimator_class: Any = {
            estimator_class.__name__: estimator_class for estimator_class in ESTIMATORS
        }[fields["class"]]
        settings = {
            k: tuple(x) if isinstance(x, list) else x for k, x in fields["settings"].items()
        }
        if fields["refinement"] not in (None, *REFINEMENTS):
            raise ValueError("its refinement is unknown")
        return cls(
            estimator_class(**settings), Transform(fields["transform"]), fields["refinement"]
        )
