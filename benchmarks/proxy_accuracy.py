"""The figures of docs/proxies.md: each function proxy against nested simulation of its own scenarios."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from replicating_books import nested_quantile

import jaxesg
from jaxesg.capital.curve_fit import CurveFit
from jaxesg.capital.delta_gamma import DeltaGamma
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.lsmc import LSMC

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import new_business

METHODS = (LSMC(), CurveFit(), DeltaGamma())


def main() -> None:
    run = jaxesg.Run.example("life-2014")
    books = {"in-force": run.insurer, "new": new_business(10_000)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("book", choices=books)
    parser.add_argument("--seeds", type=int, default=6)
    options = parser.parse_args()

    book = books[options.book]
    today = jaxesg.value(run.economy, book, replace(run.settings, paths=200_000))
    rows = []
    for seed in range(1, options.seeds + 1):
        settings = replace(run.settings, seed=seed)
        horizon = Horizon(run.economy, book, settings, 256, today.own_funds)
        lowest = nested_quantile(horizon, METHODS[0].outer, METHODS[0].level)
        nested = today.own_funds.value - horizon.discount * lowest
        found = [jaxesg.scr(run.economy, book, settings, method, today=today) for method in METHODS]
        rows.append([(each.scr.value / nested - 1, each.inner_bias / nested) for each in found])
        print(f"seed {seed}: warnings from {[each.method for each in found if each.warnings]}")
    for last, (errors, reported) in zip(found, np.transpose(rows, (1, 2, 0)), strict=True):
        print(
            f"{last.method}: mean error {errors.mean():+.2%}, worst {np.abs(errors).max():.2%}, "
            f"mean reported error {reported.mean():+.2%}; {last.inner_paths:,} inner paths"
        )


if __name__ == "__main__":
    main()
