"""Run some chains until held-out entries stop improving, and average them into a term.

Chains settle in different modes, so several short ones do better than one long one. What is kept
is the mean of each window of sweeps: a few of those predict better than many single draws.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._terms.cores import Cores, Form, blank_table
from .._types import Floats, Ints, Shape
from .chain import Chain
from .slices import Sweeper

# After so many sweeps, a trial looks at the held-out entries after each window of so many. It goes
# on while one lowers the error by this factor, up to so many. It answers with the last two.
_BURN_IN, _LOOK, _IMPROVING, _MOST_LOOKS = 32, 12, 0.98, 16
# A chain with this multiple of the best one's error is stuck.
_STUCK = 1.5
# The final fit takes so many sweeps to take in new entries, and keeps so many windows of so many.
_SETTLE, _WINDOWS, _WINDOW = 4, 4, 20
# With fewer windows per chain, for want of time, it has less than the trial had.
_FEWEST_WINDOWS = 2
LARGEST = 2**28
"""A term takes at most so many bytes, or else one window."""
TRIAL_SWEEPS, FINAL_SWEEPS = _BURN_IN + 2 * _LOOK, _SETTLE + _WINDOWS * _WINDOW

Error = Callable[[Cores], float]
Hurry = Callable[[], bool]
"""Is called after each sweep, and says whether the time is up."""


class Ensemble:
    """So many `chains` of one `form` for a tensor of `shape`. See `Chain` for the rest."""

    def __init__(
        self, shape: Shape, form: Form, keys: tuple[Ints, ...], level: float, chains: int,
        seed: int | None,
    ) -> None:  # fmt: skip
        self._shape, self._form, self._keys = shape, form, keys
        streams = np.random.default_rng(None if seed is None else [seed, *form.numbers])
        self.chains = [Chain(form, keys, level, own) for own in streams.spawn(chains)]
        self._warm = False

    def adopt(self, old: Cores) -> None:
        """Go on from the last draws of `old`."""
        draws = old.table.shape[1]
        for k, chain in enumerate(self.chains):
            chain.adopt(old, ((k + 1) * draws - 1) // len(self.chains))
        self._warm = True

    def trial(self, sweeper: Sweeper, error: Error, hurry: Hurry) -> Cores:
        """Run each chain until its `error` has settled, and drop those that are stuck."""
        found = list[tuple[float, Chain, list[Floats]]]()
        for chain in self.chains:
            if not found or not hurry():
                windows = self._settled(chain, sweeper, error, hurry)
                found.append((error(self._term(windows, [chain])), chain, windows))
        least = min(own[0] for own in found)
        kept = [own for own in found if not own[0] > _STUCK * least]
        self.chains = [own[1] for own in kept]
        return self._term([window for own in kept for window in own[2]], self.chains)

    def _settled(self, chain: Chain, sweeper: Sweeper, error: Error, hurry: Hurry) -> list[Floats]:
        # A warm start has seen the held-out entries, and has to forget them.
        windows = [_window(chain, sweeper, _LOOK if self._warm else _BURN_IN, hurry)]
        before = math.inf
        for _ in range(1 if self._warm else _MOST_LOOKS):
            if hurry():
                break
            latest = _window(chain, sweeper, _LOOK, hurry)
            now = error(self._term([latest], [chain]))
            settled = not now < _IMPROVING * before
            windows, before = [*windows[-1:] * settled, latest], now
            if settled:
                break
        return windows

    def final(self, sweeper: Sweeper, hurry: Hurry) -> Cores | None:
        """Go on with these entries, and return the term. None if the trial's would be better."""
        room = max(LARGEST // self.chains[0].table.nbytes, 1)
        chains, windows = self.chains[:room], list[Floats]()
        count = min(_WINDOWS, room // len(chains))
        sweeps = _WINDOWS * _WINDOW // count // (3 if self._warm else 1)
        for chain in chains:
            if not hurry():
                _window(chain, sweeper, _SETTLE + TRIAL_SWEEPS * (not chain.age), hurry)
            for _ in range(count):
                if not hurry():
                    windows.append(_window(chain, sweeper, sweeps, hurry))
        enough = len(windows) >= min(count, _FEWEST_WINDOWS) * len(chains)
        sound = all(np.isfinite(own).all() for own in windows)
        return self._term(windows, chains) if enough and sound else None

    def _term(self, windows: list[Floats], chains: list[Chain]) -> Cores:
        form, memory = self._form, np.zeros((len(self._keys), self._form.width))
        table = blank_table(form, len(windows[0]), len(windows))
        for k, window in enumerate(windows):
            table[:, k, : form.size + 1] = window[:, : form.size + 1]
        memory[:, : form.size + 1] = np.mean([[p.memory for p in c.priors] for c in chains], axis=0)
        noise = float(np.mean([own.noise for own in chains]))
        term = Cores(self._shape, form, self._keys, table, memory, noise)
        return replace(term, gain=math.exp(noise**2 / 2)) if form.link == "count" else term


def _window(chain: Chain, sweeper: Sweeper, sweeps: int, hurry: Hurry) -> Floats:
    """Return the mean table over so many `sweeps`, or over as many as there is time for."""
    total, done = np.zeros(chain.table.shape, np.float32), 0
    while not done or (done < sweeps and not hurry()):
        chain.sweep(sweeper)
        total += chain.table
        done += 1
    return total / np.float32(done)
