"""The stage that differentiates own funds: with the parameters held, and through their calibration."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxesg.app.flat_fields import flat
from jaxesg.app.results import Result
from jaxesg.app.run import Run
from jaxesg.app.runfile.curve_inputs import CurveInputs, curve_inputs
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.spec import SensitivitiesSection
from jaxesg.calibration.fit import Fit
from jaxesg.calibration.recalibration import quoted, through_refit
from jaxesg.calibration.sensitivity import require_optimum
from jaxesg.errors import InputError
from jaxesg.insurance.economy_inputs import EconomyBuilder, EconomyInputs
from jaxesg.insurance.gradient import Gradient, own_funds_gradient
from jaxesg.insurance.sensitivities import Sensitivities, last_year_read, summarise
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress


class _Derivatives(NamedTuple):
    """The derivatives of own funds in `inputs`, from each group of paths."""

    gradient: Gradient
    build: EconomyBuilder
    inputs: EconomyInputs
    by_group: EconomyInputs

    def summary(self) -> Sensitivities:
        return summarise(self.gradient, self.build, self.by_group)


def sensitivities(
    file: RunFile,
    run: Run,
    progress: Progress | None = None,
    fits: Mapping[str, Fit] | None = None,
) -> Result:
    """The derivatives of own funds, each per unit of its input.

    `market` has those through the calibration, unless the file has none or turns that off. They are
    taken at the fitted parameters. Pass `fits` if the parameters of `run` came from them.
    """
    refitted = file.spec.fits and (file.spec.sensitivities or SensitivitiesSection()).through_calibration
    curve, years = curve_inputs(file, run.curve), last_year_read(run.insurer)
    for batch in (quotes.instruments for quotes in run.quotes.values()) if refitted else ():
        years = max(years, math.ceil(max(batch.expiry) + max(batch.terms, default=0)))

    def differentiate(run: Run) -> _Derivatives:
        build = EconomyBuilder(run.economy, curve.build)
        inputs = build.inputs(years, curve.values)
        with file.blaming("scenarios"):
            gradient = own_funds_gradient(run.economy, run.insurer, run.settings, progress)
            return _Derivatives(gradient, build, inputs, gradient.by_group(build, inputs))

    held = differentiate(run)
    found = held.summary()
    result = _of_the_curve(held, curve) | {"paths": found.paths}
    result["parameters"] = _parameter_rows(held.build.parameters, found.parameters)
    result["correlations"] = [
        {"drivers": list(pair), **flat({"sensitivity": slope})}
        for pair, slope in found.correlations.items()
    ]
    warnings = list(found.warnings)
    if refitted:
        if fits is None:
            calibration = run.calibrate()
            held, fits = differentiate(calibration.run), calibration.fits
        moved, options, refusals = _refitted(held, fits)
        warnings += [*held.gradient.warnings, *refusals]
        if options:
            result["market"] = _of_the_curve(moved, curve) | {"option_quotes": options}
    return result | {"warnings": list(dict.fromkeys(warnings))}


def _refitted(
    held: _Derivatives, fits: Mapping[str, Fit]
) -> tuple[_Derivatives, list[Result], list[str]]:
    """The derivatives when the models are fitted again, a row for each quote, and any refusals."""
    slopes, options, refusals = held.by_group, list[Result](), []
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


def _of_the_curve(derivatives: _Derivatives, curve: CurveInputs) -> Result:
    found = derivatives.summary()
    slopes = {name: derivatives.gradient.mean(own) for name, own in derivatives.by_group.curve.items()}
    parameters, quotes = {name: value for name, value in curve.values.items() if name != "rates"}, []
    if "rates" in slopes:
        quotes = _rows(slopes["rates"], maturity=curve.maturities, value=curve.values["rates"])
    return flat({"own_funds": found.own_funds, "parallel": found.parallel}) | {
        "zero_rates": _rows(found.zero_rates, year=np.arange(1, len(found.zero_rates.value) + 1)),
        "curve_quotes": quotes,
        "curve_parameters": _parameter_rows(parameters, slopes),
    }


def _rows(slopes: Estimate[Floats], **columns: Any) -> list[Result]:
    """A row for each derivative. A column holds a value for each, or one for all."""
    columns |= {"sensitivity": np.ravel(slopes.value), "sensitivity_se": np.ravel(slopes.se)}
    lists = (column.tolist() for column in np.broadcast_arrays(*columns.values()))
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def _parameter_rows(values: Mapping[str, Any], slopes: Mapping[str, Estimate[Floats]]) -> list[Result]:
    """Entries of a list count from 1, as in `rates.sigma[2]`."""
    rows = []
    for name, value in values.items():
        labels = [name + "".join(f"[{n + 1}]" for n in place) for place in np.ndindex(np.shape(value))]
        rows += _rows(slopes[name], parameter=labels, value=np.ravel(value))
    return rows
