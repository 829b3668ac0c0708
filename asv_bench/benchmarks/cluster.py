"""`ltrnn_numba.distributed` on worker processes of one thread each, on loopback."""

import math
import os
import resource
import signal
import sys
import tempfile
import threading
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import psutil

from ltrnn_numba import complete, datasets, distributed, metrics, solve
from ltrnn_numba.distributed import _blocks
from ltrnn_numba.distributed._cluster import local_client, memory_per_task
from ltrnn_numba.distributed._pool import WorkerPool

from . import data
from .data import QUICK
from .harness import Figures, timed

# Each has rank 4, in one unfolding, and noise at 0.3 of the deviation.
CASES = {
    "60^4, 2e6": ((60,) * 4, 2 * 10**6),
    "20000 x 2000, 2e6": ((20_000, 2_000), 2 * 10**6),
    "100^4, 2e7": ((100,) * 4, 2 * 10**7),
}
PARTS, RANK = 16, 4
# Workers inherit the path, but not the hook by which asv imports this module.
sys.path.append(str(Path(__file__).parents[1]))


def part(shape, count, k):
    """Return the `k`-th of many sets of distinct cells all over the tensor, and their values."""
    rng, cells = np.random.default_rng(k + 1), math.prod(shape)
    flat = rng.choice(cells // (PARTS + 1), count // PARTS, replace=False) * (PARTS + 1)
    flat += (k + flat // (PARTS + 1) ** 2 * 7919 + flat**2 % 1009) % (PARTS + 1)
    width = math.prod(shape[len(shape) // 2 :])
    u, v = (np.random.default_rng(n).normal(size=(n, RANK)) for n in (cells // width, width + 1))
    vals = np.einsum("nr,nr->n", u[flat // width], v[flat % width]) / RANK**0.5
    return np.column_stack(np.unravel_index(flat, shape)), vals + rng.normal(0, 0.3, len(flat))


_LIMIT = {"terms": None} | ({"max_iter": 2} if QUICK else {})


class Planted:
    """Entries that the workers make for themselves, and others to score a model on."""

    part, tiny = staticmethod(part), (12,) * 4

    def __init__(self, shape, count):
        self.shape, self.count = (self.tiny, count // 2000) if QUICK else (shape, count)
        self.test = self.part(self.shape, min(self.count, 4 * 10**6), PARTS)

    def here(self):
        parts = (self.part(self.shape, self.count, k) for k in range(PARTS))
        return *map(np.concatenate, zip(*parts, strict=True)), self.shape

    def on(self, client):
        from dask import delayed
        from dask.distributed import wait

        parts, rows = (
            [delayed(self.part)(self.shape, self.count, k) for k in range(PARTS)],
            self.count // PARTS,
        )
        idx = da.concatenate([da.from_delayed(x[0], (rows, len(self.shape)), int) for x in parts])
        vals = da.concatenate([da.from_delayed(x[1], (rows,), float) for x in parts])
        wait(both := client.persist([idx, vals]))
        return *both, self.shape

    def error(self, model):
        return np.sqrt(np.mean((model.predict(self.test[0]) - self.test[1]) ** 2))


def ratings_part(shape, count, k):
    return data.ratings_part(shape, count // PARTS, k, PARTS + 1)


class Ratings(Planted):
    part, tiny = staticmethod(ratings_part), (100, 100)


def workers(count, **options):
    """Return the client of so many workers, which have loaded their kernels."""
    client = local_client(n_workers=count, threads_per_worker=1, **options)
    if not QUICK:
        timed(distributed.solve, *Planted((20,) * 4, 32_000).on(client), terms=None)
    return client


class Traffic:
    """Counts the exchanges with the workers, and the bytes of the arrays in them."""

    def __init__(self):
        self.steps = self.draws = self.exchanges = self.bytes = self.largest_crew = 0

    def __enter__(self):
        self._exchange = exchange = WorkerPool.exchange

        def counted(pool, calls):
            answers = exchange(pool, calls)
            self.steps += calls[0][-1].name == "line_moments"
            self.draws += calls[0][-1].name == "draw"
            self.exchanges += 1
            self.bytes += self._size([calls, answers]) / len(pool)
            self.largest_crew = max(self.largest_crew, len(pool))
            return answers

        WorkerPool.exchange = counted
        return self

    def __exit__(self, *_):
        WorkerPool.exchange = self._exchange

    def _size(self, value):
        nested = isinstance(value, list | tuple)
        return sum(map(self._size, value)) if nested else getattr(value, "nbytes", 0)


class AgainstOneProcess(Figures):
    """With no options. Each clock starts with the entries in memory, in random order.

    A step is one of conjugate gradients, with its share of all the other work of the run.
    """

    params = [
        list(CASES),
        [
            *("one process (s)", "two workers (s)", "one worker (s)"),
            *("time over one process", "speed over one worker", "error over one process"),
            *("steps", "exchanges per step", "MB per step and worker"),
        ],
    ]

    def setup_cache(self):
        def measure(case):
            planted = Planted(*CASES[case])
            local, alone = timed(solve, *planted.here(), terms=None)
            with workers(2) as client, Traffic() as traffic:
                model, two = timed(distributed.solve, *planted.on(client), **_LIMIT)
            with workers(1) as client:
                one = timed(distributed.solve, *planted.on(client), **_LIMIT)[1]
            ratios = two / alone, one / two, planted.error(model) / planted.error(local)
            steps = max(traffic.steps, 1)
            return (
                alone,
                two,
                one,
                *ratios,
                steps,
                traffic.exchanges / steps,
                traffic.bytes / steps / 1e6,
            )

        return self.collect(measure)


class Upheaval(Figures):
    """At the fourth iteration one of two workers is killed, or a third is started."""

    params = [
        ["killed", "added"],
        ["error over a calm run's", "seconds", "calm (s)", "most workers with a shard"],
    ]

    def setup_cache(self):
        def measure(case):
            def meddle(step):
                if step.iteration == 4 and case == "killed":
                    os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
                elif step.iteration == 4:
                    client.cluster.scale(3)
                    client.wait_for_workers(3, 60)

            planted = Planted(*CASES["60^4, 2e6"])
            with workers(2) as client:
                given = planted.on(client)
                calm, usual = timed(distributed.solve, *given, terms=None)
                with Traffic() as traffic:
                    model, seconds = timed(distributed.solve, *given, terms=None, callback=meddle)
            return planted.error(model) / planted.error(calm), seconds, usual, traffic.largest_crew

        return self.collect(measure)


class CoresOnWorkers(Figures):
    """Made-up ratings with ``terms="auto"``, and again at its settings with a worker killed."""

    params = [
        ["200000 x 20000, 2e7"],
        [
            *("one process (s)", "two workers (s)", "error over one process", "sweeps"),
            *("MB per sweep and worker", "s per sweep", "a worker's peak (GB)"),
            *("killed (s)", "its error over a calm run's"),
        ],
    ]

    def setup_cache(self):
        def measure(_):
            if QUICK:
                raise data.NoDataError("it is not quick")
            ratings = Ratings((200_000, 20_000), 2 * 10**7)
            local, alone = timed(solve, *ratings.here(), terms="auto")
            with workers(2) as client:
                timed(distributed.solve, *Ratings((2000, 200), 32_000).on(client), terms="auto")
                given = ratings.on(client)
                with Traffic() as traffic:
                    model, two = timed(distributed.solve, *given, terms="auto")
                peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
                victim = min(client.run(os.getpid).values())
                (killer := threading.Timer(two / 4, os.kill, (victim, signal.SIGKILL))).start()
                shaken, longer = timed(distributed.solve, *given, **model.settings)
                assert not killer.is_alive() and victim not in client.run(os.getpid).values()
            sweeps, error = traffic.draws / 4, ratings.error(model)
            return (
                *(alone, two, error / ratings.error(local), sweeps, traffic.bytes / sweeps / 1e6),
                *(two / sweeps, max(peaks.values()) / 1e6, longer, ratings.error(shaken) / error),
            )

        return self.collect(measure)


class ClientMemory(Figures):
    """The most that the client's process allocates during the call. It holds the scheduler too."""

    params = [["60^4", "60^4, max_rank=8"], ["MB at 1e6 entries", "MB at 1e7", "ratio"]]

    def setup_cache(self):
        def peak(client, count, max_rank):
            given = Planted((60,) * 4, count).on(client)
            tracemalloc.start()
            timed(
                distributed.solve,
                *given,
                terms=None,
                max_rank=max_rank,
                max_iter=2 if QUICK else None,
            )
            most = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            return most / 1e6

        def measure(case):
            cap = 8 if "max_rank" in case else None
            with workers(2) as client:
                fewer, more = peak(client, 10**6, cap), peak(client, 10**7, cap)
            return fewer, more, more / fewer

        return self.collect(measure)


class ChunkedVideo(Figures):
    """At 90% missing. A worker with less memory gets smaller blocks."""

    params = [
        ["10 frames", "36 x 32 pixels", "10 frames, 750 MB"],
        ["dB", "dB below the whole", "blocks", "seconds", "the whole (s)"],
    ]

    def setup_cache(self):
        def measure(case):
            video = data.load("video")[0]
            holed = np.where(datasets.random_mask(video.shape, 0.9), video, np.nan)
            whole, usual = timed(complete, holed)
            array = da.from_array(holed, (-1, -1, -1, 10) if "frames" in case else (36, 32, -1, -1))
            with workers(2, memory_limit="750MB" if "MB" in case else "auto") as client:
                for _ in range(1 if QUICK else 2):
                    filled, seconds = timed(lambda: distributed.complete(array).compute())
                plan = _blocks.plan(array.shape, array.chunksize, memory_per_task(client))
            quality, count = metrics.psnr(video, filled), math.prod(map(len, plan.sides))
            return quality, metrics.psnr(video, whole) - quality, count, seconds, usual

        return self.collect(measure)


def swell(block, block_info=None):
    """Return a chunk of some plane waves."""
    cells = np.ogrid[tuple(slice(*ends) for ends in block_info[0]["array-location"])]
    rates = np.random.default_rng(0).normal(0, 0.15, (8, 3))
    return sum(np.sin(sum(r * x for r, x in zip(wave, cells, strict=True))) for wave in rates) / 2


def measured(block, block_id=None):
    rng = np.random.default_rng(block_id)
    seen = rng.random(block.shape, np.float32) < 0.1
    result = np.full(block.shape, np.nan)
    result[seen] = block[seen] + rng.normal(0, 0.1, np.count_nonzero(seen))
    return result


class LargerThanMemory(Figures):
    """From Zarr to Zarr, at 90% missing with noise of 0.1, on two workers of 750 MB each."""

    params = [
        ["6 GB"],
        ["size over both limits", "seconds", "workers restarted", "a worker's peak (MB)", "RMSE"],
    ]

    def setup_cache(self):
        def measure(_):
            shape, limit = (24, 20, 20) if QUICK else (2880, 512, 512), 750e6
            truth = da.empty(shape, chunks=64).map_blocks(swell, meta=np.empty(0))
            with tempfile.TemporaryDirectory() as folder:
                source, target = (str(Path(folder, name)) for name in ("in.zarr", "out.zarr"))
                truth.map_blocks(measured, meta=np.empty(0)).to_zarr(source)
                with local_client(n_workers=2, threads_per_worker=1, memory_limit=limit) as client:
                    before, peak, done = client.run(os.getpid), [0], threading.Event()

                    def watch():
                        while not done.wait(0.2):
                            alive = filter(psutil.pid_exists, before.values())
                            peak.extend(psutil.Process(pid).memory_info().rss for pid in alive)

                    threading.Thread(target=watch, daemon=True).start()
                    try:
                        seconds = timed(
                            lambda: distributed.complete(da.from_zarr(source)).to_zarr(target)
                        )[1]
                    finally:
                        done.set()
                    restarted = len({*before.values()} - {*client.run(os.getpid).values()})
                residuals = (da.from_zarr(target) - truth).blocks[::3, ::2, ::2]
                error = math.sqrt((residuals**2).mean().compute())
            return truth.nbytes / 2 / limit, seconds, restarted, max(peak) / 1e6, error

        return self.collect(measure)
