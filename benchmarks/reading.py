"""`read_table` against `pandas.read_csv`: python -m benchmarks.reading."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import isolated, main, peak_gb, show


def _survey(n, rng):
    """Three columns with a few decimals, as an instrument writes them."""
    sites = rng.uniform(0, 1e5, (n, 2)).round(2)
    return pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "z": rng.normal(size=n).round(3)})


def _computed(n, rng):
    """Seventeen digits, which pandas by default does not round correctly, and triogram does."""
    return pd.DataFrame(rng.normal(size=(n, 5)), columns=list("xyzuv"))


def _sales(n, rng):
    """Numbers with gaps, a distinct name for each row, codes, a factor and dates."""
    return pd.DataFrame(
        {
            "parcel": [f"P-{k}" for k in rng.permutation(n)],
            "zip": rng.choice([f"{code:05}" for code in range(1000, 1400)], n),
            "lon": rng.uniform(-84, -83, n).round(6),
            "lat": rng.uniform(41, 42, n).round(6),
            "price": rng.integers(20_000, 900_000, n),
            "area": np.where(rng.random(n) < 0.05, np.nan, rng.uniform(40, 400, n).round(1)),
            "use": rng.choice(["house", "flat", "shop, with flat"], n),
            "sold": (np.datetime64("2000-01-01") + rng.integers(0, 9000, n)).astype(str),
        }
    )


SIZES = 200_000, 2_000_000
# Each is a table and its dialect. pandas is told the dialect, and read_table is not.
FILES = {
    "survey": (_survey, {}),
    "computed": (_computed, {}),
    "sales": (_sales, {}),
    "sales, German": (_sales, {"sep": ";", "decimal": ","}),
}


def _write(name, n, path):
    make, dialect = FILES[name]
    make(n, np.random.default_rng(0)).to_csv(path, index=False, **dialect)


def _read(reader, path, dialect):
    """Return the least CPU time of three readings, and the memory that the first adds, in GB."""
    if reader == "no Arrow":
        sys.modules["pyarrow.csv"] = sys.modules["pyarrow._csv"] = None
    from triogram import read_table

    before, seconds, added = psutil.Process().memory_info().rss / 1e9, [], []
    for _ in range(3):
        start = time.process_time()
        pd.read_csv(path, **dialect) if reader == "pandas" else read_table(path)
        seconds.append(time.process_time() - start)
        added.append(peak_gb() - before)
    return min(seconds), added[0]


def reading(scale):
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for n in [int(size * scale) for size in SIZES]:
            for name, (_, dialect) in FILES.items():
                isolated(_write, name, n, path)
                (peer_seconds, peer_gb), _ = isolated(_read, "pandas", path, dialect)
                for reader in ["", "no Arrow"] if name == "computed" else [""]:
                    (seconds, gb), _ = isolated(_read, reader, path, dialect)
                    rows[n, f"{name}, {reader}" if reader else name] = {
                        "file MB": path.stat().st_size / 1e6,
                        "read_csv s": peer_seconds,
                        "read_table s": seconds,
                        "time ratio": seconds / peer_seconds,
                        "read_csv MB": 1000 * peer_gb,
                        "read_table MB": 1000 * gb,
                        "memory ratio": gb / peer_gb,
                    }
    show("Reading a table: CPU time and added peak memory", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main(__doc__, [reading])
