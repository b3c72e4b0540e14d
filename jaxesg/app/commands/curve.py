"""`jaxesg curve`: today's curve, by whole years."""

from dataclasses import dataclass, field

import numpy as np

from jaxesg.app.commands.base import Command, Context
from jaxesg.app.inputs import built_curve
from jaxesg.app.inputs.curves import CurveOrigin, Extrapolation
from jaxesg.app.render.blocks import Blocks, Facts, Figure, Guide, Minor, SideBySide, Table
from jaxesg.app.render.charts import Chart, line
from jaxesg.app.render.json import OPTIONAL
from jaxesg.app.render.words import number, percent
from jaxesg.curves.quotes import LONGEST_MATURITY
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.chunks import Progress

_YEARS = np.arange(1, LONGEST_MATURITY + 1)
_LISTED_YEARS = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 100, 150)
_MAIN_YEARS = (1, 5, 10, 20, 30, 60)
_SOURCES = {
    "eiopa": "EIOPA's published curve",
    "svensson": "Svensson parameters in the run file",
    "flat": "a flat rate in the run file",
    "economy": "the model's own parameters",
}


@dataclass(frozen=True)
class CurveTable:
    """From year 1 on. `spot` is compounded annually, and `forward` is the instantaneous rate."""

    alpha: float | None
    spot: Floats
    discount: Floats
    forward: Floats
    origin: CurveOrigin
    extrapolation: Extrapolation | None = field(default=None, metadata=OPTIONAL)


def _compute(context: Context, _: Progress) -> CurveTable:
    built, curve = built_curve(context.inputs), context.inputs.curve
    spot, discount, forward = (
        np.asarray(f(_YEARS)) for f in (curve.spot, curve.discount, curve.forward)
    )
    return CurveTable(built.alpha, spot, discount, forward, built.origin, built.extrapolation)


def _terms(terms: Extrapolation | None) -> dict[str, str]:
    if terms is None:
        return {}
    weights = ", ".join(f"{percent(weight)} at {years}" for years, weight in terms.llfr_weights.items())
    return {
        "first smoothing point": f"{terms.first_smoothing_point:g} years",
        "last liquid forward rate": f"{number(terms.llfr, '.6%')}, continuous and before any shock",
        "its weights": f"{weights} years",
    }


def _origin(curve: CurveTable) -> Facts:
    origin, alpha = curve.origin, curve.alpha

    def basis_points(rate: float | None) -> str | None:
        return None if rate is None else f"{number(rate, '.4g', 1e4)} bp"

    facts = {
        "source": _SOURCES.get(origin.source, origin.source.replace("_", " ")),
        "file": origin.file,
        "date of the source": origin.day or (origin.file and "not stated"),
        "country": origin.country,
        "currency": origin.currency or "not stated",
        "method": origin.method and origin.method.title(),
        "last liquid point": origin.last_liquid_point and f"{origin.last_liquid_point:g} years",
        **_terms(curve.extrapolation),
        "ultimate forward rate": None if origin.ufr is None else percent(origin.ufr),
        "convergence speed alpha": alpha and f"{alpha:.6f}",
        "credit risk adjustment": basis_points(origin.credit_risk_adjustment),
        "volatility adjustment": basis_points(origin.volatility_adjustment) or "none added",
        "shock": origin.shock,
    }
    return Facts("", [(name, fact) for name, fact in facts.items() if fact])


def _describe(curve: CurveTable) -> Blocks:
    yield Guide("The risk-free curve from which all values start.")
    yield _origin(curve)
    spot, forward = 100 * curve.spot, 100 * np.expm1(curve.forward)
    marks = [line(_YEARS, spot, "Spot rate"), line(_YEARS, forward, "Forward rate", "second")]
    figure = Figure(
        "Spot and forward rates",
        [Chart("", "maturity, years", "% a year", marks)],
        "The spot rate is earned from today to that maturity, and the forward rate at that moment. "
        "Both are compounded annually.",
    )
    columns = ((spot, ".4f"), (forward, ".4f"), (100 * curve.forward, ".4f"), (curve.discount, ".6f"))
    rows = [
        (tuple if year in _MAIN_YEARS else Minor)(
            [str(year), *(number(values[year - 1], spec) for values, spec in columns)]
        )
        for year in _LISTED_YEARS
    ]
    headings = ("years", "spot, %", "forward, %", "continuous forward, %", "discount factor")
    caption = "Rates are compounded annually, but for the continuous forward."
    yield SideBySide([figure, Table("Selected maturities", headings, rows, caption, labels=0)])


COMMAND = Command("Curve", _compute, _describe, in_run=lambda spec: spec.curve)
