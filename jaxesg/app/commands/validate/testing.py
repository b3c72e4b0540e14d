"""Testing a run's own scenarios, its stressed sets, or a stored set."""

from dataclasses import replace
from itertools import compress

import equinox as eqx
import numpy as np
from numpy.typing import NDArray

from jaxesg.app.inputs import RunInputs, composed, stored_set, todays_curve
from jaxesg.app.runfile.calibration import repriced_instruments
from jaxesg.app.runfile.validation import ValidationSection
from jaxesg.errors import FileError, InputError, ParameterError
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.pricing.monte_carlo import monte_carlo_price
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.scenarios import simulate
from jaxesg.simulation.settings import Settings
from jaxesg.validation.auxiliary import AuxiliaryPaths
from jaxesg.validation.fans import SAMPLED_PATHS
from jaxesg.validation.history import HistoryComparison, compare_with_history, yearly_changes
from jaxesg.validation.samples import holds, labels_of, reference_prices
from jaxesg.validation.stored import validate_stored
from jaxesg.validation.validate import validate
from jaxesg.validation.verdict import Validation
from jaxesg.validation.volatilities import volatilities

_COMPARED_TERMS = (1.0, 5.0, 10.0)


def validate_base_set(inputs: RunInputs, progress: Progress | None = None) -> Validation:
    """The tests that `[validation]` asks for, with the comparisons that the run file allows."""
    file, section = inputs.file, inputs.file.section(ValidationSection)
    if section.names_a_set:
        with file.blaming("validation"):
            return _stored(inputs, section, progress)
    economy, settings = inputs.economy, inputs.settings
    batches = []
    if not file.spec.economy:
        batches = repriced_instruments(file, file.spec.fits, composed(inputs), settings.years)
    with file.blaming("scenarios"):
        result = validate(
            economy,
            settings,
            batches,
            significance=section.significance,
            limits=section.limits,
            progress=progress,
        )
    if file.spec.economy:
        return result
    notes, quotes = list(result.skipped), []
    try:
        quotes = list(inputs.quotes.values()) if file.spec.fits else []
    except InputError as error:  # a shocked curve may leave no price for a Black volatility
        notes.append(f"market volatilities: {error}")
    economy = composed(inputs)
    implied, auxiliary = [], list(result.auxiliary)
    for batch in batches:
        quoted = next((one for one in quotes if eqx.tree_equal(one.instruments, batch)), batch)
        if batch.has_formula(economy) or quoted is not batch:
            model, simulated, elsewhere = _prices(economy, settings, batch, result)
            implied += volatilities(economy, quoted, model, simulated)
            auxiliary += compress(labels_of(batch), elsewhere)
    history = _history(inputs, notes) if file.spec.history else []
    return replace(
        result,
        skipped=tuple(notes),
        volatilities=tuple(implied),
        history=tuple(history),
        auxiliary=tuple(auxiliary),
    )


def validate_stresses(inputs: RunInputs, progress: Progress | None = None) -> dict[str, Validation]:
    """Each stressed set's martingale tests, against its own inputs. They share the significance."""
    section, tests = inputs.file.section(ValidationSection), {}
    for name, economy in () if inputs.file.spec.stored_set else inputs.stresses.items():
        with inputs.file.blaming(f"stresses.{name}"):
            share = section.significance / len(inputs.stresses)
            tests[name] = validate(
                economy, inputs.settings, significance=share, limits=section.limits, progress=progress
            )
    return tests


def _prices(
    economy: Economy, settings: Settings, batch: AbstractInstruments, result: Validation
) -> tuple[Floats, Estimate[Floats], NDArray[np.bool_]]:
    """The prices by any formula and by simulation, and which of those needed further paths here."""
    model, value, se = np.full((3, len(batch)), np.nan)
    on_a_date = np.array([holds(settings.times, expiry) for expiry in batch.expiry])
    if batch.has_formula(economy):
        model = np.asarray(reference_prices(economy, batch))
        checks = {check.name: check for check in result.checks}
        for n, label in enumerate(labels_of(batch)):
            if label in checks:
                value[n], se[n] = checks[label].simulated, checks[label].se
    elif on_a_date.any() and settings.measure == "risk-neutral":
        value[on_a_date], se[on_a_date] = monte_carlo_price(economy, batch.select(on_a_date), settings)
    if (left := np.isnan(value)).any():
        value[left], se[left] = AuxiliaryPaths(economy, [batch.select(left)], settings).prices()
    return model, Estimate(value, se), left


def _history(inputs: RunInputs, notes: list[str]) -> list[HistoryComparison]:
    """The coming year's real-world changes, whatever the set's measure, beside each history."""
    try:
        curves, indices = inputs.histories.curves, inputs.histories.indices
    except InputError as error:  # the verdict does not depend on it
        notes.append(f"real-world changes against history: {error}")
        return []
    past, terms = [], []
    if curves is not None:
        nearest = {int(np.abs(curves.maturities - term).argmin()) for term in _COMPARED_TERMS}
        terms = [float(curves.maturities[n]) for n in sorted(nearest)]
        past = [(curves.dates, curves.yields[:, n]) for n in sorted(nearest)]
    past += [(one.dates, np.append(0.0, one.returns.cumsum())) for one in indices.values()]
    year = {"years": 1, "outputs_per_year": 1, "paths": SAMPLED_PATHS, "terms": tuple(terms)}
    with inputs.file.blaming("scenarios"):
        paths = simulate(inputs.economy, replace(inputs.settings, measure="real-world", **year))  # type: ignore[arg-type]
    simulated = [
        (f"yield_{term:.3g}", "rate", np.log(paths.bonds[:, 0, n] / paths.bonds[:, 1, n]) / term)
        for n, term in enumerate(terms)
    ]
    simulated += [
        (name, "log return", np.log(paths.total_returns[name][:, 1] / paths.cash[:, 1]))
        for name in indices
    ]
    comparisons = []
    for (dates, levels), (name, unit, changes) in zip(past, simulated, strict=True):
        if len(historical := yearly_changes(dates, levels)) > 1:
            comparisons.append(compare_with_history(name, unit, dates, historical, changes))
        else:
            notes.append(f"{name} against its history, which has too few dates a year apart")
    return comparisons


def _stored(inputs: RunInputs, section: ValidationSection, progress: Progress | None) -> Validation:
    stored = stored_set(inputs, "validation", section)
    try:
        result = validate_stored(
            stored.chunks(progress),
            todays_curve(inputs, stored),
            limits=section.limits,
            **section.given("significance", "rounding"),
        )
    except ParameterError as error:
        if error.name != "paths":
            raise
        raise FileError(stored.files[0], f"its {error}") from None
    return replace(
        result, source=replace(result.source, files=tuple(path.name for path in stored.files))
    )
