"""The figures of docs/replicating.md: the portfolio's SCR against an accurate nested one.

Both use the same outer scenarios and the same own funds today. Name variants to run only those.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

import jaxesg
from jaxesg.app.bundled import example_file
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.replicating.method import Replicating
from jaxesg.io.policy_data import read_mortality
from jaxesg.risk.quantile import quantile

PAPER = {
    "calibration_sets": "parameters",
    "asset_pool": ("swaption", "put", "equity", "rolling-bond"),
    "asset_selection": "backward",
    "size_criterion": "total-index",
    "price_constraints": (),
    "most_assets": 100,
}
VARIANTS = {
    "default": {},
    "paper": PAPER,
    **{name: {"calibration_sets": name} for name in ("parameters", "entropy", "least-squares")},
    **{name: {"asset_selection": name} for name in ("backward", "stepwise", "replacement", "lasso")},
    "cash-flows": {"matching": "cash-flows"},
}


def nested_quantile(horizon: Horizon, scenarios: int, level: float) -> float:
    """Every scenario gets a few draws, and ever fewer of them get ever more. No proxy is used."""
    outer = horizon.outer(scenarios)
    funds, errors = np.zeros(scenarios), np.full(scenarios, np.inf)
    doubtful, first = np.ones(scenarios, bool), 0
    for draws in (8, 64, 512, 8192):
        funds[doubtful], variances = horizon.revalue(outer[doubtful], draws, first)
        errors[doubtful] = np.sqrt(np.maximum(variances, variances.mean()))
        found, first = quantile(funds, level).value, first + draws
        doubtful = np.abs(funds - found) < 4 * errors
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variants", nargs="*", default=list(VARIANTS))
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--outer", type=int, default=10_000)
    options = parser.parse_args()

    run = jaxesg.Run.example("life-2014")
    points = jaxesg.ModelPoints(
        entry_age=50, term=np.arange(1, 11), count=1000, sum_assured=20, guaranteed_rate=0.0175
    )
    mortality = read_mortality(example_file("life-2014").with_name("mortality.csv"))
    new = jaxesg.Insurer(points, mortality, initial_equity=10_000, stock_share=0.05)
    for title, book in {"in force": run.insurer, "new": new}.items():
        today = jaxesg.value(run.economy, book, replace(run.settings, paths=200_000))
        seeds = [replace(run.settings, seed=seed + 1) for seed in range(options.seeds)]
        horizons = (Horizon(run.economy, book, each, 256, today.own_funds) for each in seeds)
        nested = [
            today.own_funds.value - each.discount * nested_quantile(each, options.outer, 0.005)
            for each in horizons
        ]
        print(f"{title}: nested SCR {np.round(nested)}", flush=True)
        for name in options.variants:
            method, began = Replicating(outer=options.outer, **VARIANTS[name]), time.process_time()
            found = [jaxesg.scr(run.economy, book, each, method, today=today) for each in seeds]
            errors = 100 * (np.array([each.scr.value for each in found]) / nested - 1)
            fit = np.mean([each.details["quality"]["out_of_sample_r_squared"] for each in found])
            print(
                f"  {name}: error in %: mean {errors.mean():+.2f}, worst {np.abs(errors).max():.2f}; "
                f"out-of-sample R-squared {fit:.4f}; {found[0].inner_paths:,} paths; "
                f"{(time.process_time() - began) / len(seeds):.1f} CPU seconds",
                flush=True,
            )


if __name__ == "__main__":
    main()
