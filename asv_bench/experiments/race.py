"""Draw error against time for `complete` and the fastest peers: the picture in the README."""

import argparse
from pathlib import Path

import numpy as np

from ..benchmarks.data import QUICK, RING_SHAPES, NoDataError
from ..benchmarks.harness import compile_kernels
from ..benchmarks.race import Race

LIMITS = (0.1,) if QUICK else (0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 5)
LONGEST = 10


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


def main():
    import matplotlib.pyplot as plt

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    picture = parser.parse_args().picture
    compile_kernels()
    figure, panels = plt.subplots(1, len(RING_SHAPES), figsize=(11, 3.1), layout="constrained")
    for axes, name in zip(panels, RING_SHAPES, strict=True):
        race = Race(name)
        # The peers get their best setting at each time. Each of our runs is shown as it was.
        ours = sorted(race.ours(limit) for limit in LIMITS)
        axes.plot(*zip(*ours, strict=True), "o-", markersize=4, label="complete")
        axes.step(*best_so_far(race.cp_at_every_rank()), where="post", label="CP-ALS")
        try:
            points = best_so_far(smurff_points(race))
            axes.plot(*points, "s--", markersize=3, label="smurff")
            print(name, "smurff:", *(f"{e:.3f} in {s:.1f} s" for s, e in zip(*points, strict=True)))
        except NoDataError as error:
            print(error)
        axes.set(title=name, xlabel="seconds", xscale="log", xlim=(0.02, LONGEST))
        axes.set_ylim(0, 1.1 * max(min(0.8, 5 * ours[-1][1]), *(error for _, error in ours)))
    panels[0].set(ylabel="RMSE over the data's deviation")
    panels[0].legend(loc="lower left")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main()
