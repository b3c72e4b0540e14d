"""The stage that differentiates own funds: with the parameters held, and through their calibration."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxesg.app.curve_inputs import CurveInputs, curve_inputs
from jaxesg.app.results import Result, flat
from jaxesg.app.run import Run
from jaxesg.app.run_file import RunFile
from jaxesg.app.schema import SensitivitiesSection
from jaxesg.calibration.fit import Fit
from jaxesg.calibration.recalibration import quoted, recalibrated
from jaxesg.calibration.sensitivity import LinearisedFit, linearise
from jaxesg.errors import InputError
from jaxesg.insurance.sensitivities import Sensitivities, Shifts, last_year_read
from jaxesg.insurance.sensitivities import sensitivities as differentiate
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress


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
    economy = run.economy
    with file.blaming("scenarios"):
        found = differentiate(economy, run.insurer, run.settings, progress)
    result = flat({"own_funds": found.own_funds, "paths": found.paths, "parallel": found.parallel})
    result |= {"zero_rates": _zero_rows(found.zero_rates), "curve_quotes": [], "curve_parameters": []}
    result["parameters"] = _parameter_rows(economy.parameters(), found.parameters)
    result["correlations"] = [
        {"drivers": list(pair), **flat({"sensitivity": slope})}
        for pair, slope in found.correlations.items()
    ]
    warnings = list(found.warnings)
    if isinstance(economy, Economy):
        curve = curve_inputs(file, run.curve)
        if curve.values:
            held = Shifts.none(1)
            slopes = found.gradient.through(
                lambda x: held.applied(economy, curve.build(x)), curve.values
            )
            result |= _curve_rows(curve, slopes)
        if (file.spec.sensitivities or SensitivitiesSection()).through_calibration and file.spec.fits:
            if fits is None:
                calibration = run.calibrate()
                run, fits = calibration.run, calibration.fits
                with file.blaming("scenarios"):
                    found = differentiate(run.economy, run.insurer, run.settings, progress)
            linearised, refusals = _linearised(fits)
            warnings += [*found.warnings, *refusals]
            if linearised:
                result["market"] = _market(run, found, curve, linearised)
    return result | {"warnings": list(dict.fromkeys(warnings))}


def _linearised(fits: Mapping[str, Fit]) -> tuple[dict[str, LinearisedFit], list[str]]:
    linearised, refusals = {}, []
    for name, fit in fits.items():
        try:
            linearised[name] = linearise(fit)
        except InputError as error:
            refusals.append(
                f"the quotes of '{name}' are left out and its parameters held, since {error}"
            )
    return linearised, refusals


def _market(
    run: Run, found: Sensitivities, curve: CurveInputs, fits: dict[str, LinearisedFit]
) -> Result:
    """The derivatives when the models are fitted again to whatever moves."""
    economy = run._composed
    batches = {name: fit.problem.quotes.instruments for name, fit in fits.items()}
    quotes = {name: quoted(fit) for name, fit in fits.items()}
    ends = (max(batch.expiry) + max(batch.terms, default=0) for batch in batches.values())
    years = max(last_year_read(run.insurer), math.ceil(max(ends)))

    def build(inputs: tuple[Shifts, Any, Any]) -> Economy:
        return recalibrated(inputs[0].applied(economy, curve.build(inputs[1])), fits, inputs[2])

    slopes = found.gradient.through(build, (Shifts.none(years), curve.values, quotes))
    shifts, of_curve, of_quotes = _parts(slopes, range(3))
    yearly, parallel = _parts(shifts, range(2))
    options = []
    for name, batch in batches.items():
        (own,), unit = (
            _parts(of_quotes, [name]),
            "volatility" if isinstance(batch, Swaptions) else "price",
        )
        options += _rows(own, model=name, instrument=batch.labels, quoted_as=unit, value=quotes[name])
    return (
        flat({"own_funds": found.own_funds, "parallel": Estimate(*map(float, parallel))})
        | {"zero_rates": _zero_rows(yearly), "option_quotes": options}
        | _curve_rows(curve, of_curve)
    )


def _parts(whole: Estimate[Any], keys: Iterable[int | str]) -> list[Estimate[Any]]:
    return [Estimate(whole.value[key], whole.se[key]) for key in keys]


def _rows(slopes: Estimate[Floats], **columns: Any) -> list[Result]:
    """A row for each derivative. A column holds a value for each, or one for all."""
    columns |= {"sensitivity": np.ravel(slopes.value), "sensitivity_se": np.ravel(slopes.se)}
    lists = (column.tolist() for column in np.broadcast_arrays(*columns.values()))
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def _zero_rows(slopes: Estimate[Floats]) -> list[Result]:
    years = len(np.trim_zeros(slopes.value, "b"))
    return _rows(slopes, year=np.arange(1, len(slopes.value) + 1))[:years]


def _parameter_rows(values: Mapping[str, Any], slopes: Mapping[str, Estimate[Floats]]) -> list[Result]:
    """Entries of a list count from 1, as in `rates.sigma[2]`."""
    rows = []
    for name, value in values.items():
        labels = [name + "".join(f"[{n + 1}]" for n in place) for place in np.ndindex(np.shape(value))]
        rows += _rows(slopes[name], parameter=labels, value=np.ravel(value))
    return rows


def _curve_rows(curve: CurveInputs, slopes: Estimate[Any]) -> Result:
    by_name = dict(zip(curve.values, _parts(slopes, curve.values), strict=True))
    parameters = {name: value for name, value in curve.values.items() if name != "rates"}
    quotes = []
    if "rates" in by_name:
        quotes = _rows(by_name["rates"], maturity=curve.maturities, value=curve.values["rates"])
    return {"curve_quotes": quotes, "curve_parameters": _parameter_rows(parameters, by_name)}
