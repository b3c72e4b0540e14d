"""Hull-White and G2++ on real 8 x 8 grids of at-the-money swaptions, from several starts.

The folder holds EUR_<date>_swaps.csv (maturity, par rate) and EUR_<date>_atm_normal_vol.csv (expiry by
tenor). Errors are the RMS in basis points of normal volatility.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import jaxesg

YEARS = [1, 2, 3, 5, 7, 10, 15, 20]
STARTS = {
    "QuantLib's default": {"a": 0.1, "sigma": 0.01, "b": 0.1, "eta": 0.01, "rho": -0.75},
    "Strati and Trussoni": {"a": 0.5675, "sigma": 0.026, "b": 0.0291, "eta": 0.0086, "rho": -0.75},
    "slow, uncorrelated": {"a": 0.01, "sigma": 0.002, "b": 0.02, "eta": 0.002, "rho": 0.0},
    "fast, volatile": {"a": 2.0, "sigma": 0.05, "b": 1.0, "eta": 0.05, "rho": 0.7},
}


def market(folder, date):
    """The curve through annual par rates, interpolated linearly, and the grid's quotes."""
    swaps, years = pd.read_csv(folder / f"EUR_{date}_swaps.csv"), np.arange(1, 41)
    par_rates = np.interp(years, swaps["maturity"], swaps["rate"])
    curve = jaxesg.SmithWilson.from_swaps(years, par_rates, ufr=0.033, alpha=0.1)
    labels = [f"{n}Y" for n in YEARS]
    grid = pd.read_csv(folder / f"EUR_{date}_atm_normal_vol.csv", index_col=0).loc[labels, labels]
    swaptions = jaxesg.Swaptions(expiry=np.repeat(YEARS, len(YEARS)), tenor=YEARS * len(YEARS))
    economy = jaxesg.Economy(jaxesg.HullWhite(curve, a=0.1, sigma=0.01))
    return economy, jaxesg.Quotes.from_volatilities(economy, swaptions, np.ravel(grid), "normal")


def show(date, start, objective, fit):
    values = ", ".join(f"{k} {v:.4g}" for k, v in fit.parameters.items() if "lambda" not in k)
    cells = date, start, objective, f"{fit.rmse_bp:.2f}", fit.converged, fit.steps, values
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--objectives", nargs="+", default=["vol", "price", "relative"])
    arguments = parser.parse_args()
    print("| grid | start | objective | bp | converged | steps | parameters |\n" + "| --- " * 7 + "|")
    for date in ("2016-02-05", "2024-06-10"):
        one_factor, quotes = market(arguments.folder, date)
        show(date, "Hull-White", "vol", jaxesg.calibrate(one_factor, quotes, objective="vol"))
        for objective in arguments.objectives:
            for start, values in STARTS.items():
                economy = jaxesg.Economy(jaxesg.G2(one_factor.rates.curve, **values))
                show(date, start, objective, jaxesg.calibrate(economy, quotes, objective=objective))


if __name__ == "__main__":
    main()
