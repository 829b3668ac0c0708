"""The benchmarks of visual tensor completion, faulty data, and what the search for faults costs."""

import itertools
from unittest import mock

import numpy as np
from scipy.stats import gmean

from ltrnn_numba import complete, datasets
from ltrnn_numba._estimators.library import REFINEMENTS
from ltrnn_numba._estimators.patch_groups import PatchGroups

from . import corpus_sets, data
from .data import QUICK, visual_case
from .harness import Figures, timed
from .robust_tctv import robust_tctv


def decibels(error):
    """Return the PSNR that an error stands for, at a peak of 1."""
    return -20 * np.log10(error)


def without_patches(*args):
    """Return what `timed` does, for a `complete` that has no patch groups."""
    with mock.patch.dict(REFINEMENTS):
        del REFINEMENTS["patches"]
        return timed(complete, *args)


class Visual(Figures):
    """The cases of ``data/visual.py`` that have gaps and no errors."""

    params = [
        "barbara_colour butterfly news cloth facade_lines house_text head_kspace".split(),
        ["over anchor", "dB", "seconds", "weight of patches"],
    ]

    def setup_cache(self):
        def measure(name):
            case, (truth, hidden) = visual_case(name)
            given = np.where(hidden, np.nan, truth)
            (filled, model), seconds = timed(complete, given, return_model=True)
            error = case.score(filled, truth, hidden)
            share = model.methods.get(PatchGroups.name, 0.0)
            return error / case.anchor, decibels(error), seconds, share

        return self.collect(measure)


class Corrupted(Figures):
    """`outliers="replace"`, beside robust t-CTV at the best of three weights, and a told fill."""

    params = [
        ["starfish_errors", "hall_impulses"],
        ["over anchor", "dB", "seconds", "t-CTV: dB", "t-CTV: seconds", "told: dB"],
    ]

    def setup_cache(self):
        def measure(name):
            case, (truth, seen, hidden) = visual_case(name)
            given = np.where(hidden, np.nan, seen)
            filled, seconds = timed(complete, given, outliers="replace")
            peers = [timed(robust_tctv, given, x) for x in (0.7, 1.0, 1.5)[: 1 if QUICK else 3]]
            peer, peer_seconds = min(peers, key=lambda run: case.score(run[0], truth))
            told = timed(complete, given, seen == truth)[0]
            ours, theirs, best = (case.score(x, truth) for x in (filled, peer, told))
            return (
                ours / case.anchor,
                decibels(ours),
                seconds,
                decibels(theirs),
                peer_seconds,
                decibels(best),
            )

        return self.collect(measure)


def faulty(case):
    """Return a case's clean array with gaps, the same with faults, and the error of a fill."""
    rng = np.random.default_rng(1)
    if case == "gas":
        clean, truth, _, score = data.real_gaps("gas")
        sizes = rng.uniform(3, 8, clean.shape) * rng.choice([-1, 1], clean.shape)
        dirty = clean + (rng.random(clean.shape) < 0.02) * sizes * np.nanstd(truth, axis=0)
        run = np.s_[len(clean) // 3 : len(clean) // 3 + 200, 4]
        dirty[run] = np.where(np.isnan(clean[run]), np.nan, clean[run][clean[run] > 0][0])
        return clean, dirty, score
    truth = data.load("hsi")[0]
    observed, wrong = datasets.random_mask(truth.shape, 0.7), rng.random(truth.shape)
    impulses = rng.choice([truth.min(), truth.max()], truth.shape)
    clean = np.where(observed, truth, np.nan)
    dirty = np.where(observed & (wrong < int(case[4:-1]) / 100), impulses, clean)
    return clean, dirty, lambda filled: np.sqrt(np.mean((filled - truth)[~observed] ** 2))


class Faults(Figures):
    """`complete` with no options, on impulses in a cube, and on spikes and a stuck sensor."""

    params = [
        ["hsi 1%", "hsi 10%", "gas"],
        [
            "error over told",
            "over clean",
            "trusting, over clean",
            "found",
            "wrongly flagged",
            "seconds",
        ],
    ]

    def setup_cache(self):
        def measure(case):
            clean, dirty, score = faulty(case)
            right = dirty == clean
            (filled, model), seconds = timed(complete, dirty, return_model=True)
            flagged = np.zeros(clean.shape, bool)
            flagged[tuple(model.outliers.T)] = True
            error, told, usual, trusting = (
                score(filled),
                score(timed(complete, dirty, right)[0]),
                score(timed(complete, clean)[0]),
                score(timed(complete, dirty, outliers="trust")[0]),
            )
            found = flagged[~right & (clean == clean)].mean()
            return (
                error / told,
                error / usual,
                trusting / usual,
                found,
                flagged[right].mean(),
                seconds,
            )

        return self.collect(measure)


class CleanData(Figures):
    """What the search for outliers does to the corpus, which has real extremes and no errors."""

    params = [
        ["first half", "second half"],
        [
            "error over trust",
            "worst",
            "time over trust",
            "replace changes under 0.5%",
            "most changed",
        ],
    ]

    def setup_cache(self):
        def measure(half):
            errors, seconds, changed = [], [], []
            cases = corpus_sets.cases(1 + self.params[0].index(half))
            for case in itertools.islice(cases, 1 if QUICK else None):
                runs = [timed(complete, case.given, outliers=x) for x in ("ignore", "trust")]
                errors.append(case.error(runs[0][0]) / case.error(runs[1][0]))
                seconds.append(runs[0][1] / runs[1][1])
                known = ~np.isnan(case.given)
                replaced = timed(complete, case.given, outliers="replace")[0]
                changed.append(np.mean(replaced[known] != case.given[known]))
            rarely = np.mean(np.less(changed, 0.005))
            return gmean(errors), max(errors), gmean(seconds), rarely, max(changed)

        return self.collect(measure)


class PatchCost(Figures):
    """`complete` on the corpus's pictures, over the same without patch groups."""

    params = [
        ["they earn weight", "they earn none"],
        ["cases", "error", "time", "slowest"],
    ]

    def setup_cache(self):
        runs = []

        def measure(outcome):
            pictures = (x for x in corpus_sets.cases(1) if x.kind == "picture" and not runs)
            for case in [*pictures][: 0 if QUICK else None]:
                (ours, seconds), (plain, usual) = (
                    timed(complete, case.given),
                    without_patches(case.given),
                )
                earned = not np.allclose(ours, plain)
                runs.append((earned, case.error(ours) / case.error(plain), seconds / usual))
            ratios = np.array([run[1:] for run in runs if run[0] == ("weight" in outcome)])
            if not len(ratios):
                raise data.NoDataError("no picture has that outcome")
            return len(ratios), *gmean(ratios), ratios[:, 1].max()

        return self.collect(measure)
