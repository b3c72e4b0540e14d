"""Peak memory and time of writing, and reading back, 10,000 scenarios x 60 years monthly x 50 series.

Each layout is written, and then read, in a process of its own. A file takes up to 7 GB, and is deleted
before the next is written.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import machine, peak_memory_gb, timed

import jaxesg
from jaxesg.io.scenario_files.read import read_chunks

MEMORY_LIMIT_GB = 2.0
FILES = ("scenarios.parquet", "scenarios.csv", "scenarios.wide.csv")


def full_economy(paths: int) -> jaxesg.Run:
    sizes = {"paths": paths, "years": 60, "outputs_per_year": 12, "terms": [1, 2, 5, 10, 20, 30]}
    changes = {f"scenarios.{key}": value for key, value in sizes.items()}
    return jaxesg.Run.example("full-economy", changes | {"valuation_date": "2024-12-31"})


def write(path: Path, paths: int) -> tuple[float, float, float]:
    _, timing = timed(lambda: full_economy(paths).write_scenarios(path))
    return *timing, peak_memory_gb()


def read(path: Path, paths: int) -> tuple[float, float, float, int]:
    chunks = lambda: read_chunks(path, full_economy(paths).file_style)  # noqa: E731
    shapes, timing = timed(lambda: [(chunk.paths, len(chunk.columns()) - 2) for chunk in chunks()])
    assert sum(count for count, _ in shapes) == paths
    return *timing, peak_memory_gb(), shapes[0][1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=10_000)
    parser.add_argument("--folder", help="where there is room for the files")
    options, peaks = parser.parse_args(), []
    print(machine("pyarrow"))
    print(f"{'':<19} series size, GB | write, s CPU, s peak, GB | read, s CPU, s peak, GB")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in FILES:
            with TemporaryDirectory(dir=options.folder) as folder:
                path = Path(folder, name)
                wall, cpu, peak = pool.submit(write, path, options.paths).result()
                *reading, series = pool.submit(read, path, options.paths).result()
                size = path.stat().st_size / 1e9
                print(
                    f"{name:<19} {series:>6} {size:>8.2f} | {wall:>8.1f} {cpu:>6.1f}",
                    f"{peak:>8.2f} | {reading[0]:>7.1f} {reading[1]:>6.1f} {reading[2]:>8.2f}",
                    flush=True,
                )
                peaks.append(peak)
    if max(peaks) >= MEMORY_LIMIT_GB:
        raise SystemExit(f"writing took more than {MEMORY_LIMIT_GB:g} GB")


if __name__ == "__main__":
    main()
