"""The `[curve]` section: today's curve, from quotes, parameters or EIOPA's workbook."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

import equinox as eqx
import numpy as np
from jax import Array
from pydantic import Field, model_validator

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Day, FileName, Section, TableSection, Whole, refusal
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.bootstrap import BootstrappedCurve
from jaxesg.curves.flat import FlatCurve
from jaxesg.curves.plausibility import CurveLimits, check_typed_curve
from jaxesg.curves.shocked import ShockedCurve
from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.curves.svensson import Svensson
from jaxesg.errors import JaxesgWarning, ParameterError
from jaxesg.io.cells import Unit
from jaxesg.io.curve_quotes import CurveQuotes, read_quotes
from jaxesg.io.eiopa import EiopaSheet, PublishedCurve
from jaxesg.io.layout import Layout
from jaxesg.io.table import GRACE_DAYS
from jaxesg.numerics.checks import Floats
from jaxesg.regulation.rules import Rules

_OF_TABLES = {
    "method",
    "credit_risk_adjustment",
    "unit",
    "quote_date",
    "currency",
    *TableSection.model_fields,
}
_OF_SMITH_WILSON = ("ufr", "alpha", "convergence_year")
# Each source of a curve, and the keys that go with it.
_SOURCES = {
    "swaps": {"frequency", *_OF_TABLES, *_OF_SMITH_WILSON},
    "par_yields": {"frequency", *_OF_TABLES, *_OF_SMITH_WILSON},
    "zero_rates": {"compounding", *_OF_TABLES, *_OF_SMITH_WILSON},
    "eiopa": {"country", "volatility_adjustment", "quote_date"},
    "svensson": {"currency"},
    "flat": {"currency"},
}


@with_keys(Svensson)
class SvenssonSection(Section):
    """`[curve.svensson]`."""


@with_keys(CurveLimits)
class CurveLimitsSection(Section):
    """`[curve.limits]`."""


class CurveSection(TableSection):
    swaps: FileName | None = None
    par_yields: FileName | None = None
    zero_rates: FileName | None = None
    eiopa: FileName | None = None
    svensson: SvenssonSection | None = None
    flat: float | None = None
    method: Literal["smith-wilson", "bootstrap", "svensson"] | None = None
    ufr: float | None = None
    convergence_year: float | None = None
    alpha: float | None = None
    compounding: Literal["annual", "continuous"] | None = None
    frequency: Whole | None = None
    credit_risk_adjustment: float | None = Field(default=None, ge=0)
    unit: Unit | None = None
    quote_date: Day | None = None
    currency: str | None = None
    country: str | None = None
    volatility_adjustment: bool | None = None
    shock: Literal["up", "down"] | None = None
    limits: CurveLimitsSection | None = None

    @property
    def source(self) -> str:
        """The key that the curve comes from."""
        return next(iter(self.given(*_SOURCES)))

    @property
    def construction(self) -> str:
        """How a table's quotes become a curve."""
        return self.method or ("bootstrap" if self.par_yields and self.ufr is None else "smith-wilson")

    @model_validator(mode="after")
    def _keys_of_one_source(self) -> Self:
        if len(self.given(*_SOURCES)) != 1:
            raise refusal(f"needs exactly one of {', '.join(_SOURCES)}")
        for key in sorted(
            self.given().keys() - _SOURCES[self.source] - {self.source, "shock", "limits"}
        ):
            if self.flat is not None:
                raise refusal("has no meaning for a flat curve", key)
            owners = [source for source, keys in _SOURCES.items() if key in keys]
            raise refusal(f"applies only to {', '.join(owners)}", key)
        if self.eiopa is not None and self.country is None:
            raise refusal('is missing: name one as in country = "Euro"', "country")
        if "method" in _SOURCES[self.source]:
            if self.construction != "smith-wilson":
                for key in self.given(*_OF_SMITH_WILSON):
                    raise refusal('applies only to method = "smith-wilson"', key)
            elif self.ufr is None:
                raise refusal("is missing", "ufr")
        if (self.credit_risk_adjustment or 0) > 0.01:
            raise refusal("must be a decimal of at most 0.01: 10 bp is 0.001", "credit_risk_adjustment")
        return self


# Each method's constructor for par quotes, and for zero rates.
_METHODS: dict[str, tuple[Callable[..., AbstractCurve], Callable[..., AbstractCurve]]] = {
    "smith-wilson": (SmithWilson.from_swaps, SmithWilson.from_zero_rates),
    "bootstrap": (BootstrappedCurve.from_par_yields, BootstrappedCurve.from_zero_rates),
    "svensson": (Svensson.from_par_yields, Svensson.from_zero_rates),
}


def build_curve(file: Document, section: CurveSection, rules: Rules | str = "2016") -> AbstractCurve:
    """Today's curve."""
    today = _unshocked(file, section)
    return today if section.shock is None else today.shocked(section.shock, rules)


def _unshocked(file: Document, section: CurveSection) -> AbstractCurve:
    with file.blaming("curve.limits"):
        limits = (section.limits or CurveLimitsSection()).build(CurveLimits)
    if typed := _typed(file, section):
        check_typed_curve(typed, limits)
        return typed
    with file.blaming("curve"):
        if section.eiopa is not None:
            basic = _published(file, section, adjusted=False).curve()
            if not section.volatility_adjustment:
                return basic
            return replace(_published(file, section, adjusted=True).curve(), basic=basic)
        return _quotes(file, section).fit(partial(_from_quotes, section, limits))


def _typed(file: Document, section: CurveSection) -> AbstractCurve | None:
    """The curve whose parameters stand in the run file, if they do."""
    if section.svensson is not None:
        with file.blaming("curve.svensson"):
            return section.svensson.build(Svensson)
    try:
        return None if section.flat is None else FlatCurve(section.flat)
    except ParameterError as error:
        raise file.error("curve.flat", error.problem) from None


def _source_file(file: Document, section: CurveSection) -> tuple[Path, Layout]:
    path, layout = file.table(f"curve.{section.source}", section)
    if section.quote_date:
        layout = replace(layout, valuation_date=date.fromisoformat(section.quote_date))
    return path, layout


def _quotes(file: Document, section: CurveSection) -> CurveQuotes:
    path, layout = _source_file(file, section)
    quotes = read_quotes(path, section.source, section.unit, layout)
    if section.zero_rates and section.compounding is None and quotes.published_as_continuous:
        quotes.table.warn(
            "holds series that are published with continuous compounding, but is read as annual: "
            'set compounding = "continuous" in [curve]'
        )
    return quotes


def _published(file: Document, section: CurveSection, adjusted: bool) -> PublishedCurve:
    path, layout = _source_file(file, section)
    with file.blaming("curve"):
        published = EiopaSheet(path, adjusted).published(section.country or "")
        today, key = layout.valuation_date, "quote_date" if section.quote_date else "valuation_date"
        if today and published.day and abs(today - published.day).days > GRACE_DAYS:
            remedy = (
                "" if section.quote_date else f"; if that is meant, set quote_date = {published.day}"
            )
            raise ParameterError("eiopa", f"is of {published.day}, but {key} is {today}{remedy}")
    if today and not published.day and not section.quote_date:
        warnings.warn(
            f"{path.name} has no date, in its cells or its name, to hold against the valuation date "
            f"{today}: keep EIOPA's name for the file, or state its date with curve.quote_date.",
            JaxesgWarning,
            stacklevel=2,
        )
    return published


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


def curve_origin(file: Document, section: CurveSection) -> CurveOrigin:
    """What an auditor asks of the curve. Its file is read again, without repeating any warning."""
    known = CurveOrigin(section.source, currency=section.currency, shock=section.shock)
    if section.source in ("flat", "svensson"):
        return known
    with warnings.catch_warnings(action="ignore", category=JaxesgWarning):
        if section.eiopa is not None:
            published = _published(file, section, bool(section.volatility_adjustment))
            shared = vars(published).keys() & vars(known).keys() - {"day"}
            day = published.day
            known = replace(known, method="smith-wilson", **{k: getattr(published, k) for k in shared})
        else:
            quotes = _quotes(file, section)
            day = quotes.day
            known = replace(
                known,
                method=section.construction,
                ufr=section.ufr,
                last_liquid_point=float(quotes.maturities.max()),
                credit_risk_adjustment=section.credit_risk_adjustment,
            )
    name = str(getattr(section, section.source))
    return replace(known, file=name, day=day.isoformat() if day else section.quote_date)


def _from_quotes(
    section: CurveSection,
    limits: CurveLimits | None,
    maturities: Floats,
    rates: Floats | Array,
    **fixed: Array,
) -> AbstractCurve:
    """The curve of a table's quotes, before any shock. `fixed` overrides the section's keys."""
    construct = _METHODS[section.construction][section.source == "zero_rates"]
    options = section.given("ufr", "alpha", "convergence_year", "compounding", "frequency") | fixed
    return construct(
        maturities, rates - (section.credit_risk_adjustment or 0.0), limits=limits, **options
    )


@dataclass(frozen=True, eq=False)
class CurveInputs:
    """`build` gives the curve from `values`: its quotes under `rates`, and its parameters by name."""

    maturities: Floats
    values: dict[str, Any]
    build: Callable[[dict[str, Array]], AbstractCurve]


def curve_inputs(file: Document, section: CurveSection | None, curve: AbstractCurve) -> CurveInputs:
    """The inputs of `curve`. A published curve has none, and a Svensson fit its parameters."""
    none = np.zeros(0)
    if section is None or section.eiopa is not None:
        return CurveInputs(none, {}, lambda _: curve)
    if isinstance(curve, ShockedCurve):
        basic = curve_inputs(file, section, curve.curve)
        return CurveInputs(
            basic.maturities,
            basic.values,
            lambda values: eqx.tree_at(lambda shocked: shocked.curve, curve, basic.build(values)),
        )
    if isinstance(curve, FlatCurve | Svensson):
        return CurveInputs(none, dict(vars(curve)), lambda values: type(curve)(**values))

    with warnings.catch_warnings(action="ignore", category=JaxesgWarning):  # given when it was built
        quotes = _quotes(file, section)
    maturities = quotes.maturities
    given: dict[str, Any] = {"rates": quotes.rates}
    held = {}
    if isinstance(curve, SmithWilson):
        given["ufr"], held["alpha"] = curve.ufr, curve.alpha
    return CurveInputs(
        maturities, given, lambda values: _from_quotes(section, None, maturities, **values, **held)
    )
