"""Time and peak memory of valuing the example `year-end` with more model points and more bonds.

Each company is valued in a process of its own. Its totals are the example's.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jax
from harness import peak_memory_gb, sizes, timed, write_table
from year_end import BONDS, MODEL_POINTS, write_tables

import jaxesg


def measure(folder: Path, paths: int) -> dict[str, str]:
    jax.config.update("jax_enable_compilation_cache", False)
    changes = {
        "insurer.model_points": str(folder / "model_points.csv"),
        "insurer.assets.bonds": str(folder / "bonds.csv"),
        "scenarios.paths": paths,
    }
    run = jaxesg.Run.example("year-end", changes)

    def value() -> jaxesg.Valuation:
        return jaxesg.value(run.economy, run.insurer, run.settings)  # `run.value` would keep its result

    (_, first), (_, again) = timed(value), timed(value)
    return {
        "first time, s": f"{first.wall:.1f}",
        "once compiled, s": f"{again.wall:.2f}",
        "its processor time, s": f"{again.cpu:.2f}",
        "peak memory, GB": f"{peak_memory_gb():.2f}",
    }


def main() -> None:
    size = sizes(__doc__, paths=10_000, factor=10)
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for bonds in (BONDS, size.factor * BONDS):
            for points in (MODEL_POINTS, size.factor * MODEL_POINTS):
                write_tables(Path(folder), points, bonds)
                measured = pool.submit(measure, Path(folder), size.paths).result()
                rows.append({"model points": f"{points:,}", "bonds": f"{bonds:,}"} | measured)
    write_table(
        "large-book",
        rows,
        f"`jaxesg.value` of `year-end` over 60 years on {size.paths:,} paths. The first time includes "
        "reading the tables, building the curve and compiling, without a cache.",
    )


if __name__ == "__main__":
    main()
