"""The bias that the example's four QE steps a year leave in its SCR, against eight times as many."""

import math
from dataclasses import replace

import numpy as np
from harness import machine

import jaxesg
from jaxesg.capital.horizon import Horizon

PATHS, SCENARIOS = 10_000_000, 50


def main() -> None:
    print(machine())
    run = jaxesg.Run.example("life-2014")
    found = run.scr()._findings
    near = found.outer[np.argsort(np.abs(found.funds - found.quantile.value))[:SCENARIOS]]
    losses = []
    for steps in (4, 32):
        settings = replace(run.settings, paths=PATHS, steps_per_year=steps, seed=steps)
        today = jaxesg.value(run.economy, run.insurer, settings).own_funds
        horizon = Horizon(run.economy, run.insurer, settings, 256, today)
        values, variances = horizon.revalue(near, horizon.draws_for(PATHS // SCENARIOS))
        se = math.hypot(today.se, math.sqrt(variances.sum()) / SCENARIOS)
        losses.append(jaxesg.Estimate(today.value - horizon.discount * values.mean(), se))
        print(
            f"{steps} steps: own funds {today.value:.1f} +- {today.se:.1f}, loss {losses[-1].value:.1f}"
        )
    coarse, fine = losses
    print(
        f"bias at the quantile: {coarse.value - fine.value:.1f} +- {math.hypot(coarse.se, fine.se):.1f}"
    )


if __name__ == "__main__":
    main()
