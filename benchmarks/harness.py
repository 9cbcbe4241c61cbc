"""What the benchmarks share: timing, replication, tables and the command line."""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import triogram as tg


def timed(work, repeats=3):
    """Return the median seconds that `work()` takes, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def peak_gb():
    """Return the largest resident size that this process has had."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _measured(work, *arguments):
    return work(*arguments), peak_gb()


def isolated(work, *arguments):
    """Return the result of `work(*arguments)` in a fresh process, and its peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measured, work, *arguments).result()


def _quietly(work, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.SelectionWarning)
        return work(*arguments)


def replicate(work, runs, *arguments):
    """Return `work(seed, *arguments)` for each seed below `runs`, on all cores."""
    return Parallel(-1)(delayed(_quietly)(work, seed, *arguments) for seed in range(runs))


def show(title, table):
    """Print a table under its title."""
    text = pd.DataFrame(table).to_string(float_format=lambda value: f"{value:.4g}")
    print(f"\n{title}\n{text}", flush=True)


def main(description, parts):
    """Run the parts that the command line names, or all. Each takes a share of its full size."""
    names = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(names))
    parser.add_argument("--scale", type=float, default=1, help="shrink sizes and replications")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(names):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in options.parts or names:
        names[name](options.scale)
