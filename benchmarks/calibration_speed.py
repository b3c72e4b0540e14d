"""One Heston and one G2++ calibration to the example's quotes: jaxesg beside QuantLib.

Both get the same quotes, bounds and single start, and minimise the squared errors of price with no
Feller condition. jaxesg's pricer scores every fit. QuantLib is tried with many engines and stopping
tolerances, and enters the fastest pair that comes within 0.1% of jaxesg's best error. jaxesg too
stops at the loosest tolerance that does.
A real DAX chain is fitted too if JAXESG_TEST_MARKET names the folder that `dax_fit.py` reads.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from operator import itemgetter

import numpy as np
import pandas as pd
import QuantLib as ql  # noqa: N813
from books import EXAMPLE
from contest import Row, race, report
from dax_fit import START, TODAY, QuantLibFit, QuantLibHeston, load
from harness import timed

import jaxesg
from jaxesg.app.compute.stopwatch import stopwatch
from jaxesg.calibration.space import Space

EXPIRIES, TENORS = [1, 2, 3, 5, 7, 10, 15, 20], [2, 3, 4, 5, 7, 10, 15, 20]
# Strati and Trussoni's, in QuantLib's order.
G2_START = {"a": 0.5675, "sigma": 0.026, "b": 0.0291, "eta": 0.0086, "rho": -0.75}
SAME_ERROR = 1e-3
TOLERANCES = (0.3, 0.1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-6)

Engines = Iterable[tuple[str, ql.PricingEngine]]


def heston_market(example: jaxesg.Economy) -> tuple[jaxesg.Economy, jaxesg.Quotes]:
    index = example.indices["equity"].with_parameters(START)
    economy = jaxesg.Economy(jaxesg.DeterministicRates(example.rates.curve), {"equity": index})
    table = pd.read_csv(EXAMPLE / "options.csv")
    columns = {name: table[name] for name in ("maturity", "strike", "price")}
    chain = jaxesg.screen_options(
        economy, "equity", call=table.type == "call", in_the_money=False, **columns
    )
    return chain.economy, chain.quotes


def g2_market(example: jaxesg.Economy) -> tuple[jaxesg.Economy, jaxesg.Quotes]:
    economy = jaxesg.Economy(jaxesg.G2(example.rates.curve, **G2_START))
    cells = list(product(EXPIRIES, TENORS))
    table = pd.read_csv(EXAMPLE / "swaptions.csv", index_col=0)
    volatilities = [table.loc[f"{expiry}Y", f"{tenor}Y"] for expiry, tenor in cells]
    expiry, tenor = np.transpose(cells)
    swaptions = jaxesg.Swaptions(expiry=expiry, tenor=tenor)
    return economy, jaxesg.Quotes.from_volatilities(economy, swaptions, volatilities)


def g2_peer(economy: jaxesg.Economy, quotes: jaxesg.Quotes) -> QuantLibFit:
    """Both legs are annual, which is QuantLib's least work."""
    ql.Settings.instance().evaluationDate = TODAY
    days, year, years = ql.SimpleDayCounter(), ql.Period("1Y"), range(EXPIRIES[-1] + TENORS[-1] + 1)
    discounts = economy.rates.curve.discount(np.array(years, float))
    dates = [TODAY + year * n for n in years]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *discounts.tolist()[1:]], days))
    conventions = ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False
    swap = ql.IborIndex("annual", year, 0, *conventions, days, curve), year, days, days, curve
    error = ql.BlackCalibrationHelper.PriceError
    # Its helpers measure a volatility's time in days over 365.
    stretch = [365 * expiry / (dates[int(expiry)] - TODAY) for expiry in quotes.instruments.expiry]
    volatilities = (quotes.volatilities(economy, quotes.prices) * np.sqrt(stretch)).tolist()
    helpers = [
        ql.SwaptionHelper(year * expiry, year * tenor, ql.makeQuoteHandle(vol), *swap, error)
        for (expiry, tenor), vol in zip(product(EXPIRIES, TENORS), volatilities, strict=True)
    ]
    ranges = Space.of(economy.rates, feller=False).ranges
    bounds = [r.lower for r in ranges], [r.upper for r in ranges]
    return QuantLibFit(ql.G2(curve), helpers, quotes, list(G2_START.values()), *bounds)


def heston_engines(model: ql.HestonModel) -> Iterator[Engines]:
    """Families of engines, each from the cheapest to the most accurate."""
    analytic, laguerre = ql.AnalyticHestonEngine, ql.FourierIntegration.gaussLaguerre
    for form in (
        "Gatheral",
        "AndersenPiterbarg",
        "AndersenPiterbargOptCV",
        "AngledContour",
        "OptimalCV",
    ):
        yield (
            (
                f"AnalyticHestonEngine, {form}, order {n}",
                analytic(model, getattr(analytic, form), laguerre(n)),
            )
            for n in (4, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64)
        )
    for width in (4, 6, 8, 12):
        yield (
            (f"COSHestonEngine, L = {width}, N = {n}", ql.COSHestonEngine(model, width, n))
            for n in (12, 16, 24, 32, 48, 64, 96)
        )
    yield [("ExponentialFittingHestonEngine", ql.ExponentialFittingHestonEngine(model))]


def g2_engines(model: ql.G2) -> Iterator[Engines]:
    for reach in (3.5, 4, 5, 6):
        yield (
            (f"G2SwaptionEngine, range {reach}, {n} intervals", ql.G2SwaptionEngine(model, reach, n))
            for n in (4, 6, 8, 10, 12, 16, 24, 32, 48, 64)
        )


def fastest(
    peer: QuantLibFit, families: Iterable[Engines], good: Callable[[list[float]], bool]
) -> tuple[str, ql.PricingEngine, float]:
    """The engine and the tolerance with which QuantLib makes a good fit soonest."""

    entries = []

    def try_engine(name: str, engine: ql.PricingEngine) -> bool:
        """Enter it with the loosest tolerance that serves. False if it is too slow at any."""
        peer.use(engine)
        for tolerance in TOLERANCES:
            values, timing = timed(partial(peer.fit, tolerance))
            if entries and timing.cpu > 2 * min(entries, key=itemgetter(0))[0]:
                return tolerance != TOLERANCES[0]
            if good(values):
                seconds = min(timed(partial(peer.fit, tolerance))[1].cpu for _ in range(3))
                entries.append((seconds, name, engine, tolerance))
                break
        return True

    for family in families:
        for name, engine in family:
            with suppress(RuntimeError):  # a rule that is too coarse can fail outright
                if not try_engine(name, engine):
                    break
    if not entries:
        raise SystemExit("no engine of QuantLib's reaches jaxesg's error")
    return min(entries, key=itemgetter(0))[1:]


def contest(
    work: str,
    market: tuple[jaxesg.Economy, jaxesg.Quotes],
    keys: list[str],
    peer: QuantLibFit,
    families: Iterable[Engines],
) -> Row:
    economy, quotes = market
    calibrate = partial(jaxesg.calibrate, economy, quotes, feller=False, starts=1)
    with stopwatch() as first_call:
        target = (1 + SAME_ERROR) * calibrate().rmse

    def good(values: list[float]) -> bool:
        fitted = economy.with_parameters(dict(zip(keys, values, strict=True)))
        errors = np.asarray(jaxesg.price(fitted, quotes.instruments)) - np.asarray(quotes.prices)
        return np.sqrt(np.mean(errors**2)) <= target

    def check(name: str, found: jaxesg.Fit | list[float]) -> None:
        if not (found.converged and found.rmse <= target if name == "jaxesg" else good(found)):
            raise SystemExit(f"{name} does not reach an error of {target:.6g}")

    loosest = next(
        t for t in TOLERANCES if (fit := calibrate(tolerance=t)).converged and fit.rmse <= target
    )
    calibrate = partial(calibrate, tolerance=loosest)
    engine_name, engine, tolerance = fastest(peer, families, good)
    peer.use(engine)
    laps = race({"jaxesg": calibrate, "QuantLib": partial(peer.fit, tolerance)}, check, 30)
    ours = laps["jaxesg"]._replace(compiling=first_call.compiling)
    name = f"QuantLib's {engine_name}, tolerance {tolerance:g}"
    label = f"{work}, {len(quotes.instruments)} quotes"
    return Row(label, name, ours, laps["QuantLib"])


def heston_contest(work: str, market: tuple[jaxesg.Economy, jaxesg.Quotes]) -> Row:
    peer, index = QuantLibHeston(*market), market[1].instruments.index
    return contest(work, market, [f"{index}.{key}" for key in START], peer, heston_engines(peer.model))


def main() -> None:
    example = jaxesg.Run.example("life-2014").economy
    rows = [heston_contest("Heston fitted to the example", heston_market(example))]
    if "JAXESG_TEST_MARKET" in os.environ:
        chain = load()
        rows.append(heston_contest("Heston fitted to a DAX chain", (chain.economy, chain.quotes)))
    market = g2_market(example)
    peer, keys = g2_peer(*market), [f"rates.{key}" for key in G2_START]
    report([*rows, contest("G2++ fitted to the example", market, keys, peer, g2_engines(peer.model))])


if __name__ == "__main__":
    main()
