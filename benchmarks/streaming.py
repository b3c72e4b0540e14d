"""Peak memory of writing a large scenario set in each layout, and of reading it back.

Each layout is written, and then read, in a process of its own. 10,000 scenarios take up to 7 GB of the
temporary folder, which TMPDIR names. A file is deleted before the next is written.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import peak_memory_gb, sizes, write_table

import jaxesg
from jaxesg.io.scenario_files.read import read_chunks

MEMORY_LIMIT_GB = 2.0
FILES = {"parquet": "scenarios.parquet", "csv": "scenarios.csv", "wide": "scenarios.wide.csv"}


def full_economy(paths: int) -> jaxesg.Run:
    keys = {"paths": paths, "years": 60, "outputs_per_year": 12, "terms": [1, 2, 5, 10, 20, 30]}
    changes = {f"scenarios.{key}": value for key, value in keys.items()}
    return jaxesg.Run.example("full-economy", changes | {"valuation_date": "2024-12-31"})


def write(path: Path, paths: int) -> float:
    full_economy(paths).write_scenarios(path)
    if peak_memory_gb() >= MEMORY_LIMIT_GB:
        raise SystemExit(f"writing {path.name} took more than {MEMORY_LIMIT_GB:g} GB")
    return peak_memory_gb()


def read(path: Path, paths: int) -> float:
    if sum(chunk.paths for chunk in read_chunks(path, full_economy(paths).file_style)) != paths:
        raise SystemExit(f"{path.name} does not hold {paths} scenarios")
    return peak_memory_gb()


def main() -> None:
    paths, rows = sizes(__doc__, paths=10_000).paths, []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for layout, name in FILES.items():
            with TemporaryDirectory() as folder:
                path = Path(folder, name)
                writing, reading = (pool.submit(work, path, paths).result() for work in (write, read))
                rows.append(
                    {
                        "layout": f"`{layout}`",
                        "file, GB": f"{path.stat().st_size / 1e9:.2f}",
                        "peak memory writing, GB": f"{writing:.2f}",
                        "reading, GB": f"{reading:.2f}",
                    }
                )
    write_table(
        "streaming", rows, f"{paths:,} scenarios of `full-economy`, monthly for 60 years.", "pyarrow"
    )


if __name__ == "__main__":
    main()
