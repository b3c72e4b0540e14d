"""Time and peak memory of valuing books of 100 to 10,000 model points over 50 years.

Each book is valued in a process of its own, with lapses driven by rates and with expenses.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from harness import peak_memory_gb, sizes, timed, write_table

import jaxesg

YEARS = 50
AGES = np.arange(121)
MORTALITY = jaxesg.MortalityTable(AGES, np.minimum(5e-5 * np.exp(0.09 * AGES), 1))


def insurer(size: int, guarantees: int) -> jaxesg.Insurer:
    rng = np.random.default_rng(0)
    left = np.append(YEARS, rng.integers(1, YEARS + 1, size - 1))
    elapsed = rng.integers(0, 10, size)
    points = jaxesg.ModelPoints(
        entry_age=rng.integers(20, 50, size),
        term=elapsed + left,
        elapsed=elapsed,
        count=rng.uniform(1, 100, size),
        sum_assured=rng.uniform(5, 50, size),
        guaranteed_rate=np.resize(np.linspace(0.0025, 0.03, guarantees), size),
    )
    return jaxesg.Insurer(
        points,
        MORTALITY,
        initial_equity=0.05 * points.count @ points.sum_assured,
        stock_share=0.1,
        bond_term=30,
        lapses=jaxesg.Lapses(0.03, sensitivity=2, floor=0.01, cap=0.3, surrender_value=0.95),
        expenses=jaxesg.Expenses(per_policy=0.01, premium_share=0.02, inflation=0.02),
    )


def measure(size: int, guarantees: int, paths: int) -> dict[str, str]:
    economy, book = jaxesg.Run.example("life-2014").economy, insurer(size, guarantees)
    jaxesg.value(economy, book, jaxesg.Settings(paths=4))  # compiles
    _, timing = timed(lambda: jaxesg.value(economy, book, jaxesg.Settings(paths=paths)))
    return {
        "model points": f"{size:,}",
        "guaranteed rates": f"{guarantees:,}",
        "processor time, s": f"{timing.cpu:.2f}",
        "peak memory, GB": f"{peak_memory_gb():.2f}",
    }


def main() -> None:
    paths = sizes(__doc__, paths=1024).paths
    books = [(100, 8), (10_000, 8), (100, 100), (1000, 1000), (10_000, 10_000)]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(measure, *book, paths).result() for book in books]
    write_table(
        "large-book",
        rows,
        f"A valuation over {YEARS} years on {paths:,} paths, with lapses and expenses, once compiled.",
    )


if __name__ == "__main__":
    main()
