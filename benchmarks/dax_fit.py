"""Heston on the DAX chain of 5 June 2023, fitted by jaxesg and by QuantLib.

Both get the same quotes, curve, parity forwards, start and objective. QuantLib's helpers take only
the out-of-the-money side of a strike, so those are the quotes. QuantLib's pricer scores each fit.
The quotes are in the folder `options` of JAXESG_TEST_MARKET.
"""

import numpy as np
import pandas as pd
import QuantLib as ql  # noqa: N813
from harness import market_folder, write_table
from scipy.optimize import least_squares

import jaxesg

SPOT = 15963.89
TODAY = ql.Date(5, 6, 2023)
# In QuantLib's order.
START = {"theta": 0.04, "kappa": 2.0, "sigma": 0.35, "rho": -0.6, "v0": 0.03}
LOWER, UPPER = [1e-4, 1e-2, 1e-3, -0.999, 1e-4], [1.0, 50.0, 10.0, 0.999, 1.0]


def load():
    folder = market_folder()
    table = pd.read_csv(folder / "options/DAX_2023-06-05.csv")
    swaps = pd.read_csv(folder / "options/DAX_2023-06-05_swaps.csv")
    curve = jaxesg.SmithWilson.from_swaps(swaps.maturity.values, swaps.rate.values, ufr=0.0345)
    economy = jaxesg.Economy(
        jaxesg.DeterministicRates(curve), {"dax": jaxesg.Heston(spot=SPOT, **START)}
    )
    days = (pd.to_datetime(table.expiry) - pd.Timestamp(TODAY.ISO())).dt.days
    columns = {"call": table.type == "call", "strike": table.strike, "price": table.price}
    return jaxesg.screen_options(
        economy, "dax", maturity=days / 365, forwards="parity", in_the_money=False, **columns
    )


class QuantLibFit:
    """A QuantLib model and its helpers. `start`, `lower` and `upper` are in the model's order."""

    def __init__(self, model, helpers, quotes, start, lower, upper):
        np.testing.assert_allclose([h.marketValue() for h in helpers], quotes.prices, rtol=1e-7)
        self.model, self.helpers, self.start = model, helpers, ql.Array(start)
        self.limits = ql.NonhomogeneousBoundaryConstraint(ql.Array(lower), ql.Array(upper))

    def use(self, engine):
        for helper in self.helpers:
            helper.setPricingEngine(engine)

    def errors(self, values):
        self.model.setParams(ql.Array([float(value) for value in values]))
        return np.array([helper.calibrationError() for helper in self.helpers])

    def fit(self, tolerance=1e-10):
        """Its own Levenberg-Marquardt. The Python package has no Feller constraint for it."""
        self.model.setParams(self.start)
        method = ql.LevenbergMarquardt(1e-8, tolerance, tolerance)
        end = ql.EndCriteria(2000, 200, tolerance, tolerance, tolerance)
        self.model.calibrate(self.helpers, method, end, self.limits)
        return list(self.model.params())


class QuantLibHeston(QuantLibFit):
    """The same Heston problem in QuantLib."""

    def __init__(self, economy, quotes):
        ql.Settings.instance().evaluationDate = TODAY
        options = quotes.instruments
        index, terms = economy.indices[options.index], np.unique([0.0, *options.expiry])
        dates, spot = [TODAY + round(365 * term) for term in terms], float(index.spot)
        curves = [
            ql.YieldTermStructureHandle(
                ql.DiscountCurve(dates, (f / f[0]).tolist(), ql.Actual365Fixed())
            )
            for f in np.array([economy.rates.curve.discount(terms), index.prepaid_forward(terms)])
        ]
        model = ql.HestonModel(
            ql.HestonProcess(*curves, ql.makeQuoteHandle(spot), 0.04, 1, 0.04, 0.2, 0)
        )
        error = ql.BlackCalibrationHelper.PriceError
        volatilities = quotes.volatilities(economy, quotes.prices).tolist()
        helpers = []
        for years, strike, vol in zip(
            options.expiry, options.strike.tolist(), volatilities, strict=True
        ):
            option = ql.Period(round(365 * years), ql.Days), ql.NullCalendar(), spot, strike
            helpers.append(ql.HestonModelHelper(*option, ql.makeQuoteHandle(vol), *curves, error))
        super().__init__(model, helpers, quotes, list(START.values()), LOWER, UPPER)
        self.use(ql.AnalyticHestonEngine(model))

    def fit_with_scipy(self, feller):
        """Its prices under SciPy's bounded solver, which can slide along the Feller limit."""
        if not feller:
            return least_squares(
                self.errors, list(START.values()), bounds=(LOWER, UPPER), x_scale="jac"
            ).x

        def values(x):
            return [x[0], x[1], x[2] * np.sqrt(2 * x[0] * x[1]), x[3], x[4]]

        start, upper = np.array(list(START.values())), np.array(UPPER)
        start[2], upper[2] = start[2] / np.sqrt(2 * start[0] * start[1]), 1.0
        found = least_squares(
            lambda x: self.errors(values(x)), start, bounds=(LOWER, upper), x_scale="jac"
        )
        return values(found.x)


def main():
    chain, rows = load(), []
    peer = QuantLibHeston(chain.economy, chain.quotes)

    def score(values):
        return f"{np.sqrt(np.mean(peer.errors(values) ** 2)):.4f}"

    for feller in (True, False):
        fit = jaxesg.calibrate(chain.economy, chain.quotes, objective="price", feller=feller, starts=1)
        if not fit.converged:
            raise SystemExit("jaxesg's fit did not converge")
        rows.append(
            {
                "Feller condition": "kept" if feller else "free",
                "jaxesg": score([fit.parameters[name] for name in START]),
                "QuantLib with SciPy": score(peer.fit_with_scipy(feller)),
                "QuantLib's own solver": "" if feller else score(peer.fit()),
            }
        )
    write_table(
        "dax-fit",
        rows,
        f"RMS errors in index points by QuantLib's pricer, on {len(chain.quotes.prices)} "
        "out-of-the-money DAX options of 5 June 2023. Each solver has the same curve, forwards and "
        "start. QuantLib has no Feller constraint in Python, so its prices are also put under SciPy's "
        "bounded solver.",
        "QuantLib",
    )


if __name__ == "__main__":
    main()
