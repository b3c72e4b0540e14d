"""Hull-White and G2++ on real 8 x 8 grids of at-the-money swaptions, from several starts.

The folder `swaptions` in JAXESG_TEST_MARKET holds EUR_<date>_swaps.csv (maturity, par rate) and
EUR_<date>_atm_normal_vol.csv (expiry by tenor).
"""

import numpy as np
import pandas as pd
from harness import market_folder, write_table

import jaxesg

YEARS = [1, 2, 3, 5, 7, 10, 15, 20]
OBJECTIVES = ("vol", "relative", "price")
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


def main():
    rows = [{"model": "Hull-White", "objective": "`vol`"}]
    rows += [{"model": "G2++", "objective": f"`{objective}`"} for objective in OBJECTIVES]
    for date in ("2016-02-05", "2024-06-10"):
        one_factor, quotes = market(market_folder() / "swaptions", date)
        rows[0][date] = f"{jaxesg.calibrate(one_factor, quotes, objective='vol').rmse_bp:.2f}"
        starts = [jaxesg.Economy(jaxesg.G2(one_factor.rates.curve, **x)) for x in STARTS.values()]
        for row, objective in zip(rows[1:], OBJECTIVES, strict=True):
            errors = [jaxesg.calibrate(start, quotes, objective=objective).rmse_bp for start in starts]
            best, worst = f"{min(errors):.2f}", f"{max(errors):.2f}"
            row[date] = best if best == worst else f"{best} to {worst}"
    write_table(
        "swaption-grids",
        rows,
        "RMS errors in basis points of normal volatility, on 64 at-the-money euro swaptions with "
        f"expiries and tenors of 1 to 20 years. G2++ is fitted from {len(STARTS)} starts, QuantLib's "
        "default among them; a single figure means that all end at the same error.",
    )


if __name__ == "__main__":
    main()
