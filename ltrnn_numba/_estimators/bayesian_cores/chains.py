"""Run several Gibbs chains until the held-out error levels off, and average them into a term.

Chains settle in different modes, so several short ones predict better than one long one. The term
keeps the mean of each window of sweeps, since a few such means predict better than many draws.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._kernels.threads import at_most_threads, side_by_side
from ..._model.terms.cores import Cores, CoreSpec, blank_table
from ..._types import Floats, Ints, Shape
from .chain import Chain
from .sweeper import Sweeper

# After the burn-in, a trial scores the held-out entries once per window of sweeps. It continues
# while the error falls by this factor, and predicts by its last two windows.
_BURN_IN, _CHECK_EVERY, _IMPROVING, _MOST_CHECKS = 32, 12, 0.98, 16
# A chain with this multiple of the best chain's error is stuck in a poor mode.
_STUCK = 1.5
# The final fit burns in on the restored entries, and then keeps this many windows of this many
# sweeps.
_SETTLE, _WINDOWS, _WINDOW = 4, 4, 20
# If time allows fewer windows per chain, the trial's term is the better one.
_FEWEST_WINDOWS = 2
LARGEST_TERM = 2**28
"""A term takes at most this many bytes, unless one window needs more."""
TRIAL_SWEEPS, FINAL_SWEEPS = _BURN_IN + 2 * _CHECK_EVERY, _SETTLE + _WINDOWS * _WINDOW

T = TypeVar("T")
Error = Callable[[Cores], float]
TimeIsUp = Callable[[], bool]
"""Is called between sweeps, and returns whether the time is up."""


class Chains:
    """Independent `chains` of one `form` for a tensor of `shape`. See `Chain` for the rest."""

    def __init__(
        self, shape: Shape, form: CoreSpec, keys: tuple[Ints, ...], level: float, chains: int,
        seed: int | None,
    ) -> None:  # fmt: skip
        self._shape, self._form, self._keys = shape, form, keys
        streams = np.random.default_rng(None if seed is None else [seed, *form.numbers])
        self.chains = [Chain(form, keys, level, stream) for stream in streams.spawn(chains)]
        self._warm = False

    def adopt(self, old: Cores) -> None:
        """Go on from the last draws of `old`."""
        draws = old.table.shape[1]
        for k, chain in enumerate(self.chains):
            chain.adopt(old, ((k + 1) * draws - 1) // len(self.chains))
        self._warm = True

    def trial(self, sweeper: Sweeper, error: Error, time_is_up: TimeIsUp) -> Cores:
        """Run each chain until its `error` has settled, and drop those that are stuck."""

        def run(chain: Chain) -> list[tuple[float, Chain, list[Floats]]]:
            if chain is not self.chains[0] and time_is_up():
                return []
            windows = self._run_until_level(chain, sweeper, error, time_is_up)
            return [(error(self._term(windows, [chain])), chain, windows)]

        trials = _for_each(run, self.chains, sweeper)
        least = min(result[0] for result in trials)
        kept = [result for result in trials if not result[0] > _STUCK * least]
        chains = [result[1] for result in kept]
        # The draws of a single chain are too alike to show where no entry holds them.
        self.chains = (
            chains if len(chains) > 1 or len(trials) < 2 else [*chains, chains[0].branch()]
        )
        return self._term([window for result in kept for window in result[2]], chains)

    def _run_until_level(
        self, chain: Chain, sweeper: Sweeper, error: Error, time_is_up: TimeIsUp
    ) -> list[Floats]:
        # A warm start has seen the held-out entries, and has to forget them.
        windows = [_window(chain, sweeper, _CHECK_EVERY if self._warm else _BURN_IN, time_is_up)]
        before = math.inf
        for _ in range(1 if self._warm else _MOST_CHECKS):
            if time_is_up():
                break
            latest = _window(chain, sweeper, _CHECK_EVERY, time_is_up)
            now = error(self._term([latest], [chain]))
            settled = not now < _IMPROVING * before
            windows, before = [*windows[-1:] * settled, latest], now
            if settled:
                break
        return windows

    def final(self, sweeper: Sweeper, time_is_up: TimeIsUp, extra: int = 0) -> Cores | None:
        """Continue on these entries, and return the term. None if the trial's is better.

        The burn-in and the windows share this many `extra` sweeps.
        """
        most_windows = max(LARGEST_TERM // self.chains[0].table.nbytes, 1)
        chains = self.chains[:most_windows]
        count = min(_WINDOWS, most_windows // len(chains))
        half = 0 if self._warm else extra // 2
        sweeps = (_WINDOWS * _WINDOW + half) // count // (3 if self._warm else 1)

        def run(chain: Chain) -> list[Floats]:
            settle = _SETTLE + half + TRIAL_SWEEPS * (not chain.sweeps_done)
            lengths = [settle, *[sweeps] * count]
            return [_window(chain, sweeper, n, time_is_up) for n in lengths if not time_is_up()][1:]

        windows = _for_each(run, chains, sweeper)
        enough = len(windows) >= min(count, _FEWEST_WINDOWS) * len(chains)
        finite = all(np.isfinite(window).all() for window in windows)
        return self._term(windows, chains) if enough and finite else None

    def _term(self, windows: list[Floats], chains: list[Chain]) -> Cores:
        form, autocorrelation = self._form, np.zeros((len(self._keys), self._form.width))
        table = blank_table(form, len(windows[0]), len(windows))
        for k, window in enumerate(windows):
            table[:, k, : form.size + 1] = window[:, : form.size + 1]
        autocorrelation[:, : form.size + 1] = np.mean([x.autocorrelations for x in chains], axis=0)
        noise = float(np.mean([chain.noise for chain in chains]))
        term = Cores(self._shape, form, self._keys, table, autocorrelation, noise)
        return replace(term, gain=math.exp(noise**2 / 2)) if form.link == "count" else term


def _for_each(run: Callable[[Chain], list[T]], chains: list[Chain], sweeper: Sweeper) -> list[T]:
    """Join the results for all `chains`. Several take a core each, and a single one takes all."""
    if len(chains) == 1 or not sweeper.is_local:
        return [result for chain in chains for result in run(chain)]

    def on_one_core(chain: Chain) -> list[T]:
        with at_most_threads(1):
            return run(chain)

    return [result for results in side_by_side(on_one_core, chains) for result in results]


def _window(chain: Chain, sweeper: Sweeper, sweeps: int, time_is_up: TimeIsUp) -> Floats:
    """Return the mean table over this many `sweeps`, or as many as there is time for."""
    total, done = np.zeros(chain.table.shape, np.float32), 0
    while not done or (done < sweeps and not time_is_up()):
        done += sweeper.run(chain, sweeps - done, total)
    return total / np.float32(done)
