"""Draw real clouds and real sensors before and after `complete`: the picture in the README."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from ltrnn_numba import complete

from ..benchmarks import data

SENSORS = {1: "CO sensor", 10: "temperature, °C"}
HOURS = np.arange(1000, 1170)


def draw_sea(panels):
    """Show the day with the median share of clouds. Cells that no day shows are land."""
    maps = data.load("sst")[0]
    sea = np.isfinite(maps).mean(axis=0) > 0.05
    filled = complete(maps, where=sea)
    day = np.argsort(np.isnan(maps).mean(axis=(1, 2)))[len(maps) // 2]
    low, high = np.nanpercentile(filled[day], [1, 99])
    titles = "sea temperature under real clouds", "filled"
    for axes, title, image in zip(panels, titles, (maps, filled), strict=True):
        axes.imshow(np.where(sea, 1, 0.6), "gray", vmin=0, vmax=1, origin="lower")
        axes.imshow(np.where(sea, image[day], np.nan), vmin=low, vmax=high, origin="lower")
        axes.set(title=title, xticks=[], yticks=[])


def draw_sensors(panels):
    given, truth, *_ = data.real_gaps("gas")
    filled, model = complete(given, return_model=True)
    for axes, (column, name) in zip(panels, SENSORS.items(), strict=True):
        seen = given[HOURS, column]
        gaps = np.convolve(np.isnan(seen), np.ones(3), "same") > 0
        limits = model.interval([[hour, column] for hour in HOURS], 0.9)
        limits = (np.where(np.isnan(seen), limit, seen) for limit in limits)
        axes.fill_between(HOURS, *limits, gaps, color="C1", alpha=0.25, linewidth=0)
        axes.plot(HOURS, np.where(gaps, filled[HOURS, column], np.nan), "C1", label="filled")
        axes.plot(HOURS, np.where(gaps, truth[HOURS, column], np.nan), "k:", label="truth")
        axes.plot(HOURS, seen, "0.2", linewidth=1)
        axes.set(xticks=[], yticks=[], xmargin=0)
        axes.set_ylabel(name, fontsize=8)
    panels[0].set(title="a week of sensors with outages")
    panels[1].legend(fontsize=8, frameon=False, ncols=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    picture = parser.parse_args().picture
    figure, panels = plt.subplot_mosaic("abc;abd", figsize=(11, 2.6), layout="constrained")
    draw_sea([panels["a"], panels["b"]])
    draw_sensors([panels["c"], panels["d"]])
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main()
