"""Today's curve from `[curve]`, with where it comes from and the inputs that it is a function of."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array

from jaxesg.app.runfile.curve import (
    METHOD_OF,
    SMITH_WILSON,
    SMOOTHING_POINT,
    CurveLimitsSection,
    CurveSection,
)
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.rules import table_for
from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.bootstrap import BootstrappedCurve
from jaxesg.curves.flat import FlatCurve
from jaxesg.curves.plausibility import CurveLimits, check_typed_curve
from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.curves.smoothing_point import SmoothingPointCurve
from jaxesg.curves.svensson import Svensson
from jaxesg.errors import FileError, JaxesgWarning, ParameterError
from jaxesg.io.curve_quotes import CurveQuotes, read_quotes
from jaxesg.io.eiopa import EiopaSheet, PublishedCurve
from jaxesg.io.layout import Layout
from jaxesg.io.table import GRACE_DAYS
from jaxesg.numerics.checks import Floats
from jaxesg.regulation.curve_terms import convergence_speed
from jaxesg.regulation.rules import in_force

# Each method's constructor for par quotes, and for zero rates.
_METHODS: dict[str, tuple[Callable[..., AbstractCurve], Callable[..., AbstractCurve]]] = {
    SMITH_WILSON: (SmithWilson.from_swaps, SmithWilson.from_zero_rates),
    SMOOTHING_POINT: (SmoothingPointCurve.from_swaps, SmoothingPointCurve.from_zero_rates),
    "bootstrap": (BootstrappedCurve.from_par_yields, BootstrappedCurve.from_zero_rates),
    "svensson": (Svensson.from_par_yields, Svensson.from_zero_rates),
}


@dataclass(frozen=True)
class CurveOrigin:
    """Where a curve comes from. Rates are decimals, and what the source does not say is None."""

    source: str
    file: str | None = None
    day: str | None = None
    country: str | None = None
    currency: str | None = None
    method: str | None = None
    ufr: float | None = None
    last_liquid_point: float | None = None
    volatility_adjustment: float | None = None
    credit_risk_adjustment: float | None = None
    shock: str | None = None


@dataclass(frozen=True)
class Extrapolation:
    """The terms of a smoothing-point curve. `llfr` is continuously compounded, and before any shock."""

    first_smoothing_point: float
    llfr_weights: dict[str, float]
    llfr: float


@dataclass(frozen=True, eq=False)
class CurveInputs:
    """`build` gives the curve from `values`: its quotes under `rates`, and its parameters by name."""

    build: Callable[[dict[str, Array]], AbstractCurve]
    values: dict[str, Any] = field(default_factory=dict)
    maturities: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class BuiltCurve:
    """A curve, what an auditor asks of it, and how to build it again for its derivatives."""

    curve: AbstractCurve
    origin: CurveOrigin
    inputs: CurveInputs
    alpha: float | None = None
    extrapolation: Extrapolation | None = None

    @staticmethod
    def given(curve: AbstractCurve, origin: CurveOrigin, alpha: float | None = None) -> "BuiltCurve":
        """A curve that has no inputs."""
        return BuiltCurve(curve, origin, CurveInputs(lambda _: curve), alpha)


def build_curve(file: RunFile, regime: str | None = None) -> BuiltCurve:
    """The run's own curve, or that which a regime's method makes of its table of quotes."""
    spec = file.spec
    section = spec.curve_keys(METHOD_OF[regime] if regime else None)
    with file.blaming("curve.limits"):
        limits = (section.limits or CurveLimitsSection()).build(CurveLimits)
    with file.blaming("curve"), _naming_its_table(section):
        if section.eiopa is not None:
            built = _from_workbook(file, section)
        elif section.has_quotes:
            built = _from_quotes(file, section, limits)
        else:
            built = _from_parameters(file, section, limits)
    rules = spec.rules_named(regime)
    if built.origin.method == SMITH_WILSON and METHOD_OF[rules.name] != SMITH_WILSON:
        remedy = f'method = "{SMOOTHING_POINT}"' if section.has_quotes else "a curve from swaps"
        _warn(
            f"The curve is Smith-Wilson, which the rules of {rules.name} replace. Use {remedy} for the "
            'new curve, or set rules = "2016" to keep the old rules.'
        )
    if (shock := section.shock) is None:
        return built
    unshocked = built.inputs.build
    inputs = replace(built.inputs, build=lambda values: unshocked(values).shocked(shock, rules))
    return replace(built, curve=built.curve.shocked(shock, rules), inputs=inputs, alpha=None)


def require_quotes(file: RunFile, regime: str) -> None:
    """Refuse a source that another method cannot be applied to."""
    if (section := file.spec.curve) is None or not section.has_quotes:
        source = f"curve.{section.source}" if section else "[economy]"
        raise file.error(
            source,
            f"cannot be built again by the method of the {regime} rules: "
            "give [curve] the swaps or zero_rates themselves, and a ufr",
        )


@contextmanager
def _naming_its_table(section: CurveSection) -> Iterator[None]:
    """Name a key in full, if it stands in the table of the method's regime."""
    try:
        yield
    except ParameterError as error:
        for regime, method in METHOD_OF.items():
            keys = getattr(section, table := table_for(regime))
            if method == section.method and keys and keys.given(error.name.partition(".")[0]):
                raise ParameterError(f"{table}.{error.name}", error.problem) from None
        raise


def _warn(message: str) -> None:
    warnings.warn(message, JaxesgWarning, stacklevel=2)


def _origin(section: CurveSection, day: date | None = None, **known: Any) -> CurveOrigin:
    name = getattr(section, section.source)
    known.setdefault("currency", section.currency)
    return CurveOrigin(
        section.source,
        file=str(name) if isinstance(name, str) else None,
        day=day.isoformat() if day else section.quote_date,
        shock=section.shock,
        **known,
    )


def _by_parameters(curve: FlatCurve | Svensson) -> CurveInputs:
    return CurveInputs(lambda values: type(curve)(**values), dict(vars(curve)))


def _from_parameters(file: RunFile, section: CurveSection, limits: CurveLimits) -> BuiltCurve:
    curve: FlatCurve | Svensson
    if section.svensson is not None:
        with file.blaming("curve.svensson"):
            curve = section.svensson.build(Svensson)
    else:
        try:
            curve = FlatCurve(section.flat or 0.0)
        except ParameterError as error:
            raise ParameterError("flat", error.problem) from None
    check_typed_curve(curve, limits)
    return BuiltCurve(curve, _origin(section), _by_parameters(curve))


def _source_file(file: RunFile, section: CurveSection) -> tuple[Path, Layout]:
    path, layout = file.table(f"curve.{section.source}", section)
    if section.quote_date:
        layout = replace(layout, valuation_date=date.fromisoformat(section.quote_date))
    return path, layout


def _from_workbook(file: RunFile, section: CurveSection) -> BuiltCurve:
    path, layout = _source_file(file, section)
    published = EiopaSheet(path, bool(section.volatility_adjustment)).published(section.country or "")
    _check_date(published, path, layout.valuation_date, stated=bool(section.quote_date))
    curve = published.curve()
    if section.volatility_adjustment:
        try:
            curve = replace(curve, basic=EiopaSheet(path).published(section.country or "").curve())
        except FileError as error:
            if section.shock or any(one.given("curve_shock") for one in file.spec.stresses.values()):
                raise
            _warn(f"{error}. So the curve with the volatility adjustment stands in for the basic one.")
    shared = ("country", "currency", "ufr", "last_liquid_point")
    known = {
        name: getattr(published, name)
        for name in (*shared, "volatility_adjustment", "credit_risk_adjustment")
    }
    method = METHOD_OF[in_force(published.day or layout.valuation_date)]
    origin = _origin(section, published.day, method=method, **known)
    return BuiltCurve.given(curve, origin, published.alpha)


def _check_date(published: PublishedCurve, path: Path, today: date | None, stated: bool) -> None:
    """Hold the workbook against `quote_date` if that is `stated`, or else the valuation date."""
    if today and published.day and abs(today - published.day).days > GRACE_DAYS:
        key = "quote_date" if stated else "valuation_date"
        remedy = "" if stated else f"; if that is meant, set quote_date = {published.day}"
        raise ParameterError("eiopa", f"is of {published.day}, but {key} is {today}{remedy}")
    if today and not published.day and not stated:
        _warn(
            f"{path.name} has no date, in its cells or its name, to hold against the valuation date "
            f"{today}: keep EIOPA's name for the file, or state its date with curve.quote_date."
        )


def _quotes(file: RunFile, section: CurveSection) -> CurveQuotes:
    path, layout = _source_file(file, section)
    quotes = read_quotes(path, section.source, section.unit, layout)
    if section.zero_rates and section.compounding is None and quotes.published_as_continuous:
        quotes.table.warn(
            "holds series that are published with continuous compounding, but is read as annual: "
            'set compounding = "continuous" in [curve]'
        )
    if section.method != SMITH_WILSON or section.last_liquid_point is None:
        return quotes
    if (first := quotes.maturities.min()) > section.last_liquid_point:
        raise ParameterError("last_liquid_point", f"is before the first quote, at {first:g} years")
    return quotes.up_to(section.last_liquid_point)


def _from_quotes(file: RunFile, section: CurveSection, limits: CurveLimits) -> BuiltCurve:
    method = str(section.method)
    construct = _METHODS[method][section.source == "zero_rates"]
    options = section.arguments(construct)
    if method == SMOOTHING_POINT and section.llfr_weights is not None:
        options["llfr_weights"] = {float(years): w for years, w in section.llfr_weights.items()}
    if method in METHOD_OF.values() and section.ufr is None:
        raise ParameterError("ufr", f"is missing, and the method {method} needs it")
    if method == SMOOTHING_POINT:
        _check_smoothing_point(file, section)

    def fitted(maturities: Floats, rates: Floats | Array, **others: Any) -> AbstractCurve:
        return construct(maturities, rates - (section.credit_risk_adjustment or 0.0), **options | others)

    quotes = _quotes(file, section)
    curve = quotes.fit(lambda maturities, rates: fitted(maturities, rates, limits=limits))
    origin = _origin(
        section,
        quotes.day,
        method=method,
        ufr=section.ufr,
        last_liquid_point=float(quotes.maturities.max()),
        volatility_adjustment=section.va,
        credit_risk_adjustment=section.credit_risk_adjustment,
    )
    if isinstance(curve, Svensson):
        return BuiltCurve(curve, origin, _by_parameters(curve))
    values: dict[str, Any] = {"rates": quotes.rates}
    held, alpha, extrapolation = {}, None, None
    if isinstance(curve, SmithWilson | SmoothingPointCurve):
        values["ufr"], alpha = curve.ufr, curve.alpha.item()
        if section.va:
            values["va"] = np.asarray(section.va)
        else:  # this saves the search for alpha, of which an adjusted Smith-Wilson curve has two
            held["alpha"] = curve.alpha
    if isinstance(curve, SmoothingPointCurve):
        start = curve.first_smoothing_point.item()
        weights = {f"{years:g}": w for years, w in options.get("llfr_weights", {start: 1.0}).items()}
        extrapolation = Extrapolation(start, weights, curve.llfr.item())
    inputs = CurveInputs(
        lambda given: fitted(quotes.maturities, limits=None, **given, **held), values, quotes.maturities
    )
    return BuiltCurve(curve, origin, inputs, alpha, extrapolation)


def _check_smoothing_point(file: RunFile, section: CurveSection) -> None:
    """Refuse terms that the rules could not fill in, and doubt an alpha that they do not have."""
    if section.first_smoothing_point is None:
        raise ParameterError(
            "first_smoothing_point",
            f"is missing: the default is the euro's, not that of {section.currency}",
        )
    if section.alpha is None:
        raise ParameterError("phase_in", "needs a valuation_date, whose year decides alpha")
    rules = file.spec.rules_named("2027")
    lawful = [
        convergence_speed(rules, krona=krona, phase_in_year=year)
        for krona in (False, True)
        for year in range(2027, 2033)
    ]
    if not np.isclose(section.alpha, lawful).any():
        _warn(
            f"The curve's alpha is {section.alpha:g}, but the 2027 rules fix it at {rules['alpha']:g} "
            "or at a value of its phase-in. If it is Smith-Wilson's, move it to [curve.rules_2016]. "
            "If it is meant, give it under [parameters] instead."
        )
