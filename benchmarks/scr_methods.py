"""Each capital method's error against its cost, on a book whose SCR is known exactly."""

import sys
from pathlib import Path

import numpy as np
from harness import machine, timed

import jaxesg
from jaxesg import LSMC, Adaptive, CurveFit, DeltaGamma, Multilevel, Nested, Replicating

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from unit_linked import ECONOMY, UnitLinked, exact_scr

SEEDS = range(500, 520)
METHODS = {
    "`nested`, 10,000 x 64": Nested(inner=64),
    "`nested`, 100,000 x 64": Nested(outer=100_000, inner=64),
    "`nested`, `budget` 640,000": Nested(budget=640_000),
    "`nested`, `jackknife`, 100,000 x 16": Nested(outer=100_000, inner=16, jackknife=True),
    "`adaptive`, 1%": Adaptive(tolerance=0.01),
    "`adaptive`, 0.2%": Adaptive(tolerance=0.002),
    "`mlmc`, 10,000": Multilevel(),
    "`mlmc`, 100,000": Multilevel(outer=100_000),
    "`lsmc`, 10,000": LSMC(),
    "`lsmc`, 1,000,000": LSMC(outer=1_000_000),
    "`curve-fit`, 10,000": CurveFit(),
    "`curve-fit`, 1,000,000": CurveFit(outer=1_000_000),
    "`delta-gamma`, 10,000": DeltaGamma(),
    "`delta-gamma`, 1,000,000": DeltaGamma(outer=1_000_000),
    "`replicating`, 10,000": Replicating(),
    "`replicating`, 1,000,000": Replicating(outer=1_000_000),
}


def main() -> None:
    book = UnitLinked()
    exact = exact_scr(book)
    print(f"{machine()}\nExact SCR {exact:.4f}; {len(SEEDS)} seeds\n")
    print("| method | inner paths | time, s | mean error | RMS error | reported error | warned |")
    print("| --- " * 7 + "|")
    settings = [jaxesg.Settings(seed=seed, paths=1_000_000, steps_per_year=1) for seed in SEEDS]
    todays = [jaxesg.value(ECONOMY, book, each) for each in settings]
    for label, method in METHODS.items():
        runs = [
            timed(lambda s=each, t=today, m=method: jaxesg.scr(ECONOMY, book, s, m, today=t))
            for each, today in zip(settings, todays, strict=True)
        ]
        values, reported = np.array([capital.scr for capital, _ in runs]).T / exact
        print(
            f"| {label} | {np.mean([capital.inner_paths for capital, _ in runs]):,.0f} "
            f"| {np.median([timing.wall for _, timing in runs]):.2f} | {np.mean(values - 1):+.2%} "
            f"| {np.sqrt(np.mean((values - 1) ** 2)):.2%} | {reported.mean():.2%} "
            f"| {sum(bool(capital.warnings) for capital, _ in runs)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
