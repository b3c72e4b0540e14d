"""The figures of docs/example.md: own funds by step length, and the SCR before and after calibration."""

from dataclasses import replace

import numpy as np

import jaxesg
from jaxesg.app.bundled import example_file
from jaxesg.io.policy_data import read_mortality


def shown(estimate: jaxesg.Estimate[float], places: int = 1) -> str:
    return f"{estimate.value:.{places}f} +- {estimate.se:.{places}f}"


def main() -> None:
    run = jaxesg.Run.example("life-2014")
    points = jaxesg.ModelPoints(
        entry_age=50, term=np.arange(1, 11), count=1000, sum_assured=20, guaranteed_rate=0.0175
    )
    mortality = read_mortality(example_file("life-2014").with_name("mortality.csv"))
    new = jaxesg.Insurer(points, mortality, initial_equity=10_000, stock_share=0.05)
    books = {"in force": run.insurer, "new": new}
    settings, method = replace(run.settings, paths=2_000_000), jaxesg.Nested(outer=100_000)

    for steps in (1, 4, 24):
        for name, book in books.items():
            valuation = jaxesg.value(run.economy, book, replace(settings, steps_per_year=steps))
            print(f"own funds, {name}, QE at {steps} steps a year: {shown(valuation.own_funds)}")

    puts = jaxesg.IndexOptions(
        "equity", expiry=np.repeat([1, 3, 5], 3), strike=[2500, 3100, 3800] * 3, call=False
    )
    for steps in (1, 4, 12):
        simulated = jaxesg.monte_carlo_price(run.economy, puts, replace(settings, steps_per_year=steps))
        worst = np.abs(simulated.value - jaxesg.price(run.economy, puts)).max()
        print(
            f"worst put error at {steps} steps a year: {worst:.1f} (se up to {simulated.se.max():.1f})"
        )

    print(f"SCR, new: {shown(jaxesg.scr(run.economy, new, settings, method).scr, 0)}")
    free = run.changed({"calibration.rates.stability": 0, "calibration.equity.stability": 0})
    for name, source in (("printed", None), ("stability 0.01", run), ("stability 0", free)):
        calibration = source and source.calibrate()
        economy = calibration.run.economy if calibration else run.economy
        capital = jaxesg.scr(economy, run.insurer, settings, method)
        errors = {key: f"{fit.rmse:.5g}" for key, fit in calibration.fits.items()} if calibration else ""
        print(f"{name}: own funds {shown(capital.own_funds)}, SCR {shown(capital.scr, 0)} {errors}")


if __name__ == "__main__":
    main()
