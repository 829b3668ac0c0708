"""Condition a Gaussian on the observed cells through its precision, and learn it by stochastic EM.

For ``x ~ N(0, Q^-1)`` with gaps g and observed cells o, the mean of the gaps solves
``Q_gg x_g = -Q_go x_o``. Adding noise of covariance Q to the right-hand side makes that a draw.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ..._types import Floats

Linear = Callable[[Floats], Floats]
Model = TypeVar("Model")


class Gaussian(NamedTuple):
    """Products with the `precision` Q, and with a `preconditioner` near the inverse of Q_gg."""

    precision: Linear
    preconditioner: Linear

    def condition(
        self, start: Floats, gaps: Floats, steps: int, tol: float, noise: Floats | float = 0.0
    ) -> Floats:
        """Return `start` with the conditional mean where `gaps` is 1; or with a draw, by `noise`.

        Preconditioned conjugate gradients run until the residual has fallen by `tol`. It is
        measured through the preconditioner: SciPy's plain norm hides the smooth errors that matter
        deep inside a gap.
        """
        x, residual = start.copy(), (noise - self.precision(start)) * gaps
        direction = self.preconditioner(residual) * gaps
        norm = np.vdot(residual, direction)
        enough = tol**2 * norm
        for _ in range(steps):
            image = self.precision(direction)
            image *= gaps
            if not (curvature := np.vdot(direction, image)) > 0:
                break
            x += norm / curvature * direction
            residual -= norm / curvature * image
            preconditioned = self.preconditioner(residual)
            preconditioned *= gaps
            previous, norm = norm, np.vdot(residual, preconditioned)
            if not norm > enough:
                break
            direction *= norm / previous
            direction += preconditioned
        return x


def stochastic_em(
    completed: Floats,
    estimate: Callable[[Floats, int], Model],
    draw: Callable[[Model, Floats], Floats],
    rounds: int,
    start: Model | None = None,
) -> tuple[list[Model], Floats]:
    """Return the model of each of the `rounds`, and the data as it was last `completed`.

    In turn, `draw` fills the gaps from the last model, and `estimate` fits a model to the result;
    it is told how many rounds are left.
    """
    models: list[Model] = []
    for rounds_left in reversed(range(rounds)):
        if (model := models[-1] if models else start) is not None:
            completed = draw(model, completed)
        models.append(estimate(completed, rounds_left))
    return models, completed
