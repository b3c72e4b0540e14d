"""The capital methods on a maturity guarantee, whose SCR is known exactly."""

import numpy as np
from books import Guarantee, black_scholes
from harness import sizes, write_table

import jaxesg
from jaxesg import LSMC, Adaptive, CurveFit, DeltaGamma, Multilevel, Nested, Replicating

ECONOMY, BOOK = black_scholes(), Guarantee()
EXACT = BOOK.exact_scr()
WITH_INTERVALS = {
    "`adaptive`, 1%": Adaptive(tolerance=0.01),
    "`nested`, 10,000 x 64": Nested(inner=64),
    "the same with `jackknife`": Nested(inner=64, jackknife=True),
    "`nested` with that `budget`": Nested(budget=640_000),
    "`mlmc`, 20,000 and 128": Multilevel(outer=20_000, inner=128),
}
COMPARED = {
    "`nested`, 10,000 x 64": Nested(inner=64),
    "`nested`, 100,000 x 64": Nested(outer=100_000, inner=64),
    "`nested`, `budget` 640,000": Nested(budget=640_000),
    "`nested`, `jackknife`, 100,000 x 16": Nested(outer=100_000, inner=16, jackknife=True),
    "`adaptive`, 1%": Adaptive(tolerance=0.01),
    "`adaptive`, 0.2%": Adaptive(tolerance=0.002),
    "`mlmc`, 100,000": Multilevel(outer=100_000),
    "`lsmc`, 100,000": LSMC(outer=100_000),
    "`curve-fit`, 100,000": CurveFit(outer=100_000),
    "`delta-gamma`, 100,000": DeltaGamma(outer=100_000),
    "`replicating`, 100,000": Replicating(outer=100_000),
}


def coverage(seeds: int) -> None:
    """How often each method's 95% interval covers the exact SCR."""
    settings = [jaxesg.Settings(seed=1000 + n, sampler="pseudo", steps_per_year=1) for n in range(seeds)]
    rows = []
    for label, method in WITH_INTERVALS.items():
        runs = (jaxesg.scr(ECONOMY, BOOK, each, method) for each in settings)
        low, high, values, errors, biases, paths = np.transpose(
            [(*run.interval, *run.scr, run.inner_bias, run.inner_paths) for run in runs]
        )
        spread = values.std(ddof=1)
        rows.append(
            {
                "method": label,
                "intervals that cover": f"{np.mean((low <= EXACT) & (high >= EXACT)):.0%}",
                "mean error": f"{values.mean() - EXACT:+.3f} ± {spread / np.sqrt(seeds):.3f}",
                "reported bias": f"{biases.mean():+.3f}",
                "spread": f"{spread:.3f}",
                "reported error": f"{np.sqrt(np.mean(errors**2)):.3f}",
                "inner paths": f"{paths.mean():,.0f}",
            }
        )
    write_table(
        "scr-coverage",
        rows,
        f"A five-year maturity guarantee whose SCR is exactly {EXACT:.3f}, over {seeds} seeds. Inner "
        f"paths are not antithetic, so their noise matters. A share of 95% in {seeds} trials is itself "
        f"uncertain by {100 * np.sqrt(0.95 * 0.05 / seeds):.1f} points.",
    )


def comparison(seeds: int) -> None:
    """Each method's error against its cost."""
    settings = [jaxesg.Settings(seed=500 + n, paths=1_000_000, steps_per_year=1) for n in range(seeds)]
    valued = [(each, jaxesg.value(ECONOMY, BOOK, each)) for each in settings]
    rows = []
    for label, method in COMPARED.items():
        runs = [jaxesg.scr(ECONOMY, BOOK, each, method, today=today) for each, today in valued]
        values, reported = np.transpose([run.scr for run in runs]) / EXACT
        rows.append(
            {
                "method": label,
                "inner paths": f"{np.mean([run.inner_paths for run in runs]):,.0f}",
                "mean error": f"{np.mean(values - 1):+.2%}",
                "RMS error": f"{np.sqrt(np.mean((values - 1) ** 2)):.2%}",
                "reported error": f"{reported.mean():.2%}",
                "runs that warn": sum(bool(run.warnings) for run in runs),
            }
        )
    write_table(
        "scr-methods",
        rows,
        f"A five-year maturity guarantee whose SCR is exactly {EXACT:.3f}, over {seeds} seeds. The "
        "number after a method is `outer`, or the tolerance. Errors are shares of the exact SCR; the "
        "reported one is the standard error, without the bias that the method reports beside it.",
    )


if __name__ == "__main__":
    size = sizes(__doc__, coverage_seeds=200, comparison_seeds=20)
    coverage(size.coverage_seeds)
    comparison(size.comparison_seeds)
