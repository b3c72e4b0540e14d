"""Time and peak memory of valuing books of 100 to 10,000 model points over 50 years.

Each book is valued in a process of its own, with lapses driven by rates and with expenses.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from harness import machine, peak_memory_gb, timed

import jaxesg
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.lapses import Lapses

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
        lapses=Lapses(0.03, sensitivity=2, floor=0.01, cap=0.3, surrender_value=0.95),
        expenses=Expenses(per_policy=0.01, premium_share=0.02, inflation=0.02),
    )


def measure(size: int, guarantees: int, paths: int) -> str:
    economy, settings = jaxesg.Run.example("life-2014").economy, jaxesg.Settings(paths=paths)
    book, building = timed(lambda: insurer(size, guarantees))
    jaxesg.value(economy, book, jaxesg.Settings(paths=4))  # compiles
    result, valuing = timed(lambda: jaxesg.value(economy, book, settings))
    return (
        f"{size:>7,} {guarantees:>10,} {building.wall:>8.2f} {valuing.wall:>8.2f} {valuing.cpu:>7.2f}"
        f" {peak_memory_gb():>8.2f} {result.leakage.value / result.leakage.se:>12.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=4096)
    paths = parser.parse_args().paths
    print(machine())
    print(" points guarantees build, s value, s  CPU, s peak, GB leakage / se")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for size in (100, 1000, 10_000):
            for guarantees in (8, size):
                print(pool.submit(measure, size, guarantees, paths).result(), flush=True)


if __name__ == "__main__":
    main()
