"""Each proxy's SCR against accurate nested simulation of the same outer scenarios."""

from dataclasses import replace

import numpy as np
from books import example_books
from harness import sizes, write_table

import jaxesg
from jaxesg.capital.horizon import Horizon
from jaxesg.risk.quantile import quantile

OUTER = 10_000
METHODS = {
    "`lsmc`": jaxesg.LSMC(outer=OUTER),
    "`curve-fit`": jaxesg.CurveFit(outer=OUTER),
    "`delta-gamma`": jaxesg.DeltaGamma(outer=OUTER),
    "`replicating`": jaxesg.Replicating(outer=OUTER),
    "`replicating` with the paper's pool, sets and selection": jaxesg.Replicating(
        outer=OUTER,
        calibration_sets="parameters",
        asset_pool=("swaption", "put", "equity", "rolling-bond"),
        asset_selection="backward",
        size_criterion="total-index",
        price_constraints=(),
        most_assets=100,
    ),
}


def nested_scr(horizon: Horizon, own_funds: float) -> float:
    """Each round gives more paths to the scenarios that could still be the quantile."""
    outer = horizon.outer(OUTER)
    funds, errors = np.zeros(OUTER), np.full(OUTER, np.inf)
    near, first = np.ones(OUTER, bool), 0
    for draws in (8, 64, 512, 8192):
        funds[near], variances = horizon.revalue(outer[near], draws, first)
        errors[near] = np.sqrt(np.maximum(variances, variances.mean()))
        found, first = quantile(funds, 0.005).value, first + draws
        near = np.abs(funds - found) < 4 * errors
    return own_funds - horizon.discount * found


def main() -> None:
    seeds, run = sizes(__doc__, seeds=6).seeds, jaxesg.Run.example("life-2014")
    settings = [replace(run.settings, seed=seed + 1) for seed in range(seeds)]
    rows = []
    for name, book in example_books().items():
        today = jaxesg.value(run.economy, book, replace(run.settings, paths=200_000))
        horizons = (Horizon(run.economy, book, each, 256, today.own_funds) for each in settings)
        nested = [nested_scr(horizon, today.own_funds.value) for horizon in horizons]
        for label, method in METHODS.items():
            found = [jaxesg.scr(run.economy, book, each, method, today=today) for each in settings]
            errors = np.array([each.scr.value for each in found]) / nested - 1
            rows.append(
                {
                    "contracts": name,
                    "method": label,
                    "mean error": f"{errors.mean():+.2%}",
                    "worst": f"{np.abs(errors).max():.2%}",
                    "runs that warn": sum(bool(each.warnings) for each in found),
                    "inner paths, with the test": f"{found[0].inner_paths:,}",
                }
            )
    write_table(
        "proxies",
        rows,
        f"The error of the SCR against accurate nested simulation of the same {OUTER:,} outer "
        f"scenarios, over {seeds} seeds. The books are the example's and ten cohorts of new business.",
    )


if __name__ == "__main__":
    main()
