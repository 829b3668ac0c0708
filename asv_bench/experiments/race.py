"""Draw error against time for `complete`, `solve` and the fastest peers."""

import argparse
from pathlib import Path

import numpy as np

from ..benchmarks.data import QUICK, RING_SHAPES, NoDataError
from ..benchmarks.harness import compile_kernels
from ..benchmarks.race import GAP_PEERS, GapRace, Race, best_by

LIMITS = (0.1,) if QUICK else (0.1, 0.2, 0.3, 0.5, 1, 2, 5)
LONGEST = 10
LIST_CASES = ["amino acids 10%", "kinetic 5%", "metro 10%", "ring 20^4 5%"]
PEER_NAMES = {
    "iterative_imputer": "IterativeImputer",
    "biharmonic": "biharmonic inpainting",
    "dineof": "pyDINEOF",
}


def smurff_points(race):
    """Try ever more samples at a few ranks, for as long as there is time."""
    points = []
    for rank in (16, 32, 64):
        samples, seconds = 3, 0.0
        while 3 * seconds < LONGEST:
            points.append(race.smurff(rank, samples))
            samples, seconds = 3 * samples, points[-1][0]
    return points


def best_so_far(points):
    seconds, errors = np.array(sorted(points)).T
    return seconds, np.minimum.accumulate(errors)


def our_points(race):
    """Return the seconds and the error at each limit, after a run that loads every kernel."""
    race.ours(LIMITS[-1])
    return [race.ours(limit) for limit in LIMITS]


def draw_tensor(axes, name):
    race = Race(name)
    # The peers get their best setting at each time. Each of our runs is shown as it was.
    ours = our_points(race)
    axes.plot(*zip(*ours, strict=True), "o-", markersize=4, label="ltrnn_numba")
    cp = race.cp_at_every_rank(2 if race.is_list else 5)
    axes.step(*best_so_far(cp), where="post", label="CP-ALS")
    print(name, *(f"{s:.2f} s: {e:.3f}, CP {best_by(cp, s):.3f};" for s, e in ours))
    try:
        points = best_so_far(smurff_points(race))
        axes.plot(*points, "s--", markersize=3, label="smurff")
        print(name, "smurff:", *(f"{s:.2f} s: {e:.3f};" for s, e in zip(*points, strict=True)))
    except NoDataError as error:
        print(error)
    axes.set(title=f"{'solve' if race.is_list else 'complete'}: {name}")
    axes.set_ylim(0, 1.1 * max(min(0.8, 5 * ours[-1][1]), *(error for _, error in ours)))


def draw_gaps(axes, case):
    race = GapRace(case)
    ours = our_points(race)
    axes.plot(*zip(*ours, strict=True), "o-", markersize=4)
    axes.plot(*zip(*race.peer, strict=True), "C3D", markersize=5, label=PEER_NAMES[GAP_PEERS[case]])
    print(case, *(f"{s:.2f} s: {e:.3f};" for s, e in ours), "peer:", np.round(race.peer, 3))
    highest = max(error for _, error in [*ours, *race.peer])
    axes.set(title=f"complete: {case}", xlabel="seconds", ylim=(0, 1.1 * highest))
    axes.legend(loc="lower left")


def main():
    import matplotlib.pyplot as plt

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    picture = parser.parse_args().picture
    compile_kernels()
    figure, panels = plt.subplots(3, 4, figsize=(11, 7.5), sharex=True, layout="constrained")
    panels[0, 0].set(xscale="log", xlim=(0.02, 2 * LONGEST))
    for axes, name in zip(panels[:2].ravel(), [*RING_SHAPES, *LIST_CASES], strict=True):
        draw_tensor(axes, name)
    for axes, case in zip(panels[2], GAP_PEERS, strict=True):
        draw_gaps(axes, case)
    for axes, label in zip(panels[:, 0], ["RMSE / deviation"] * 2 + ["error"], strict=True):
        axes.set(ylabel=label)
    panels[0, 0].legend(loc="lower left")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main()
