"""From the `curve` section of a run file to today's curve."""

from collections.abc import Callable
from functools import partial

from jax import Array

from jaxesg.app.runfile.curve import CurveSection
from jaxesg.app.runfile.file import RunFile
from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.bootstrap import BootstrappedCurve
from jaxesg.curves.flat import FlatCurve
from jaxesg.curves.shocked import ShockedCurve
from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.curves.svensson import Svensson
from jaxesg.errors import ParameterError
from jaxesg.io.curve_quotes import read_curve
from jaxesg.io.eiopa import EiopaSheet
from jaxesg.numerics.checks import Floats

# Each method's constructor for par quotes, and for zero rates.
_METHODS: dict[str, tuple[Callable[..., AbstractCurve], Callable[..., AbstractCurve]]] = {
    "smith-wilson": (SmithWilson.from_swaps, SmithWilson.from_zero_rates),
    "bootstrap": (BootstrappedCurve.from_par_yields, BootstrappedCurve.from_zero_rates),
    "svensson": (Svensson.from_par_yields, Svensson.from_zero_rates),
}


def curve(file: RunFile, section: CurveSection) -> AbstractCurve:
    """Today's curve."""
    today = _unshocked(file, section)
    if section.shock is None:
        return today
    basic = _published(file, section, adjusted=False) if section.volatility_adjustment else None
    return ShockedCurve(today, section.shock, basic)


def _unshocked(file: RunFile, section: CurveSection) -> AbstractCurve:
    if section.flat is not None:
        try:
            return FlatCurve(section.flat)
        except ParameterError as error:
            raise file.error("curve.flat", error.problem) from None
    if section.svensson is not None:
        with file.blaming("curve.svensson"):
            return Svensson(**section.svensson.given())
    if section.eiopa is not None:
        return _published(file, section, adjusted=bool(section.volatility_adjustment))
    return _from_quotes(file, section)


def _published(file: RunFile, section: CurveSection, adjusted: bool) -> SmithWilson:
    path, layout = file.table("curve.eiopa", section)
    with file.blaming("curve"):
        published = EiopaSheet(path, adjusted).published(section.country or "")
        # A few days apart is a weekend or a holiday; more is the workbook of another month.
        if (today := layout.valuation_date) and published.day and abs(today - published.day).days > 7:
            raise ParameterError("eiopa", f"is of {published.day}, but valuation_date is {today}")
        return published.curve()


def curve_from_quotes(
    section: CurveSection, maturities: Floats, rates: Floats | Array, **settled: Array
) -> AbstractCurve:
    """The curve of a table's quotes, before any shock. `settled` replaces the section's own keys."""
    construct = _METHODS[section.construction][section.source == "zero_rates"]
    options = section.given("ufr", "alpha", "convergence_year", "compounding", "frequency") | settled
    return construct(maturities, rates - (section.credit_risk_adjustment or 0.0), **options)


def _from_quotes(file: RunFile, section: CurveSection) -> AbstractCurve:
    path, layout = file.table(f"curve.{section.source}", section)
    with file.blaming("curve"):
        return read_curve(
            path, section.source, partial(curve_from_quotes, section), section.unit, layout
        )
