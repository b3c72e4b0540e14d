"""Differentiating own funds: with the parameters held, and through their calibration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxesg.app.inputs import RunInputs, built_curve, fit_models
from jaxesg.app.inputs.curves import CurveInputs
from jaxesg.app.inputs.tracing import relevant
from jaxesg.app.render.json import OPTIONAL, inline
from jaxesg.app.runfile.insurer import SensitivitiesSection
from jaxesg.calibration.fit import Fit
from jaxesg.calibration.recalibration import quoted, through_refit
from jaxesg.calibration.sensitivity import require_optimum
from jaxesg.errors import InputError
from jaxesg.insurance.gradient import Gradient, own_funds_gradient
from jaxesg.insurance.sensitivities import (
    EconomyBuilder,
    EconomyInputs,
    Sensitivities,
    last_year_read,
    summarise,
)
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress


@dataclass(frozen=True, kw_only=True)
class Slope:
    """The derivative of own funds in one input. Only the fields that name that input are set."""

    year: int | None = field(default=None, metadata=OPTIONAL)
    maturity: float | None = field(default=None, metadata=OPTIONAL)
    parameter: str | None = field(default=None, metadata=OPTIONAL)
    drivers: tuple[str, ...] | None = field(default=None, metadata=OPTIONAL)
    model: str | None = field(default=None, metadata=OPTIONAL)
    instrument: str | None = field(default=None, metadata=OPTIONAL)
    quoted_as: str | None = field(default=None, metadata=OPTIONAL)
    value: float | None = field(default=None, metadata=OPTIONAL)
    sensitivity: Estimate[float]


@dataclass(frozen=True)
class CurveSlopes:
    """`parallel` is the derivative in all the zero rates at once."""

    own_funds: Estimate[float]
    parallel: Estimate[float]
    zero_rates: list[Slope]
    curve_quotes: list[Slope]
    curve_parameters: list[Slope]


@dataclass(frozen=True)
class MarketSlopes:
    """The derivatives when the models are fitted again as anything moves."""

    curve: CurveSlopes = field(metadata=inline())
    option_quotes: list[Slope]


@dataclass(frozen=True)
class OwnFundsSlopes:
    """The derivatives with the parameters held, and any that go through the calibration."""

    curve: CurveSlopes = field(metadata=inline())
    paths: int
    parameters: list[Slope]
    correlations: list[Slope]
    market: MarketSlopes | None = field(metadata=OPTIONAL)
    warnings: list[str]


class _Derivatives(NamedTuple):
    """The derivatives of own funds in `inputs`, from each group of paths."""

    gradient: Gradient
    build: EconomyBuilder
    inputs: EconomyInputs
    by_group: EconomyInputs

    def summary(self) -> Sensitivities:
        return summarise(self.gradient, self.build, self.by_group)


def sensitivities(
    run: RunInputs, progress: Progress | None = None, fits: Mapping[str, Fit] | None = None
) -> OwnFundsSlopes:
    """The derivatives of own funds, each per unit of its input.

    `market` has those through the calibration, unless the file has none or turns that off. They are
    taken at the fitted parameters. Pass `fits` if the parameters of `run` came from them.
    """
    file = run.file
    refitted = file.spec.fits and file.section(SensitivitiesSection).through_calibration
    curve, years = built_curve(run).inputs, last_year_read(run.insurer)
    for batch in (quotes.instruments for quotes in run.quotes.values()) if refitted else ():
        years = max(years, math.ceil(max(batch.expiry) + max(batch.terms, default=0)))

    def differentiate(run: RunInputs) -> _Derivatives:
        build = EconomyBuilder(run.economy, curve.build)
        inputs = build.inputs(years, curve.values)
        with file.blaming("scenarios"):
            gradient = own_funds_gradient(run.economy, run.insurer, run.settings, progress)
            return _Derivatives(gradient, build, inputs, gradient.by_group(build, inputs))

    held = differentiate(run)
    found = held.summary()
    warnings, market = list(found.warnings), None
    if refitted:
        fitted = held
        if not fits:
            fits, changes = fit_models(run)
            fitted = differentiate(run.changed(changes))
            warnings += relevant((text for fit in fits.values() for text in fit.warnings), ())
        moved, options, refusals = _refitted(fitted, fits)
        warnings += [*fitted.gradient.warnings, *refusals]
        market = MarketSlopes(_of_the_curve(moved, curve), options) if options else None
    return OwnFundsSlopes(
        _of_the_curve(held, curve),
        found.paths,
        _parameter_rows(held.build.parameters, found.parameters),
        [Slope(drivers=pair, sensitivity=slope) for pair, slope in found.correlations.items()],
        market,
        list(dict.fromkeys(warnings)),
    )


def _refitted(
    held: _Derivatives, fits: Mapping[str, Fit]
) -> tuple[_Derivatives, list[Slope], list[str]]:
    """The derivatives when the models are fitted again, a row for each quote, and any refusals."""
    slopes, options, refusals = held.by_group, list[Slope](), []
    # Backwards, since an index is fitted on top of the rates.
    for name, fit in reversed(list(fits.items())):
        try:
            added, of_quotes = through_refit(fit, held.build, held.inputs, slopes.parameters)
        except InputError as error:
            refusals.append(
                f"the quotes of '{name}' are left out and its parameters held, since {error}"
            )
            continue
        slopes = jax.tree.map(np.add, slopes, added)
        batch = require_optimum(fit).problem.quotes.instruments
        options[:0] = _rows(
            held.gradient.mean(of_quotes),
            model=name,
            instrument=batch.labels,
            quoted_as="volatility" if isinstance(batch, Swaptions) else "price",
            value=quoted(fit),
        )
    return held._replace(by_group=slopes), options, refusals


def _of_the_curve(derivatives: _Derivatives, curve: CurveInputs) -> CurveSlopes:
    found = derivatives.summary()
    slopes = {name: derivatives.gradient.mean(own) for name, own in derivatives.by_group.curve.items()}
    parameters, quotes = {name: value for name, value in curve.values.items() if name != "rates"}, []
    if "rates" in slopes:
        quotes = _rows(slopes["rates"], maturity=curve.maturities, value=curve.values["rates"])
    years = _rows(found.zero_rates, year=np.arange(1, len(found.zero_rates.value) + 1))
    others = _parameter_rows(parameters, slopes)
    return CurveSlopes(found.own_funds, found.parallel, years, quotes, others)


def _rows(slopes: Estimate[Floats], **columns: Any) -> list[Slope]:
    """A row for each derivative. A column holds a value for each, or one for all."""
    table = np.broadcast_arrays(np.ravel(slopes.value), np.ravel(slopes.se), *columns.values())
    return [
        Slope(sensitivity=Estimate(slope, se), **dict(zip(columns, labels, strict=True)))
        for slope, se, *labels in zip(*(column.tolist() for column in table), strict=True)
    ]


def _parameter_rows(values: Mapping[str, Any], slopes: Mapping[str, Estimate[Floats]]) -> list[Slope]:
    """Entries of a list count from 1, as in `rates.sigma[2]`."""
    rows = []
    for name, value in values.items():
        labels = [name + "".join(f"[{n + 1}]" for n in place) for place in np.ndindex(np.shape(value))]
        rows += _rows(slopes[name], parameter=labels, value=np.ravel(value))
    return rows
