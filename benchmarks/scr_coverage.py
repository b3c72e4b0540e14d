"""How often each estimator's 95% interval covers an SCR that is known exactly.

The book is the tests' unit-linked guarantee. Its inner paths are not antithetic, so that noise matters.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import jaxesg
from jaxesg.capital.adaptive import Adaptive
from jaxesg.capital.mlmc import Multilevel

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from unit_linked import ECONOMY, UnitLinked, exact_scr

METHODS = {
    "nested": jaxesg.Nested(inner=64),
    "jackknife": jaxesg.Nested(inner=64, jackknife=True),
    "budget": jaxesg.Nested(budget=640_000),
    "mlmc": Multilevel(outer=20_000, inner=128),
    "adaptive": Adaptive(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS), help=", ".join(METHODS))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    book = UnitLinked()
    exact = exact_scr(book)
    print(f"exact SCR {exact:.3f}; {options.seeds} seeds")
    print("| method | covered | mean error | reported bias | spread | reported error | inner paths |")
    for name in options.methods:
        rows = []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            settings = jaxesg.Settings(seed=seed, sampler="pseudo", steps_per_year=1)
            capital = jaxesg.scr(ECONOMY, book, settings, METHODS[name])
            low, high = capital.interval
            rows.append((low <= exact <= high, *capital.scr, capital.inner_bias, capital.inner_paths))
        covered, values, errors, biases, paths = np.array(rows).T
        spread = values.std(ddof=1)
        print(
            f"| {name} | {covered.mean():.1%} "
            f"| {values.mean() - exact:+.3f} ± {spread / np.sqrt(len(rows)):.3f} | {biases.mean():+.3f} "
            f"| {spread:.3f} | {np.sqrt(np.mean(errors**2)):.3f} | {paths.mean():,.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
