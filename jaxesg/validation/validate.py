"""Martingale and repricing tests of a scenario set against the economy that should have made it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import cast

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import InputError, ParameterError
from jaxesg.models.base import AbstractRates
from jaxesg.models.economy import Economy
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.risk.dispersion import is_near_normal
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy, forward_markets
from jaxesg.simulation.scenarios import ScenarioSet, named_series, simulate_chunks
from jaxesg.simulation.settings import DRAWS_WANTED, Settings
from jaxesg.validation.auxiliary import AuxiliaryPaths, steps_per_year_until
from jaxesg.validation.correlations import correlation_targets
from jaxesg.validation.plausibility import ValidationLimits
from jaxesg.validation.samples import (
    exercise_values,
    family_of,
    holds,
    inflation_and_credit_martingales,
    labels_of,
    martingales,
    reference_prices,
    some_of,
    terms_for_tests,
)
from jaxesg.validation.tally import Subject, Tally, paths_per_observation
from jaxesg.validation.verdict import Source, Validation, require_significance

FEWEST_OBSERVATIONS = 50


def validate(
    economy: AbstractEconomy,
    scenarios: ScenarioSet | Settings,
    instruments: Sequence[AbstractInstruments] = (),
    *,
    significance: float = 0.01,
    limits: ValidationLimits | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Test that scenarios reproduce today's prices of bonds, indices and options.

    Args:
        economy: the model that should have made them.
        scenarios: a set, which gets the tests that its bonds allow. Or settings: the paths that
            `simulate` would give are then tested in bounded memory, with any further bonds that the
            tests need.
        instruments: batches of options to reprice. Those that the set cannot price, such as any that
            expire between its dates, are repriced on further paths. Those without a formula are
            skipped, with a note.
        significance: about this share of correct sets fails, in (0, 0.5].
        limits: the errors and distributions beyond which the result warns, if not the default ones.
        progress: called after each chunk with the work done so far and the total.

    Examples:
        >>> validate(economy, Settings(paths=10_000), [Swaptions(expiry=5, tenor=10)]).passed
    """
    require_significance(significance)
    # A set keeps the settings that made it, even if it has been cut since.
    made = scenarios if isinstance(scenarios, Settings) else scenarios.settings
    require_enough_paths(scenarios.paths, paths_per_observation(made))
    composed = economy if isinstance(economy, Economy) else None
    batches, skipped = _with_formulas(composed, instruments)
    settings = made
    chunks: Iterable[ScenarioSet]
    if isinstance(scenarios, Settings):
        on_dates = [batch for batch in batches if any(holds(made.times, x) for x in batch.expiry)]
        settings = replace(made, terms=terms_for_tests(made, on_dates))
        chunks = simulate_chunks(economy, settings, progress)
    else:
        chunks = [scenarios]

    own, others, priced, untestable = _priced_on(economy, batches, settings, scenarios.paths)
    if untestable:
        skipped.append(f"instruments whose payoffs are too dispersed to test: {some_of(untestable)}")
    on_auxiliary = [label for batch in others for label in labels_of(batch)]
    if on_auxiliary:
        labels = some_of(on_auxiliary)
        skipped.append(f"instruments that the scenarios cannot price, left to auxiliary paths: {labels}")
    auxiliary = AuxiliaryPaths(cast(Economy, economy), others, settings)
    forward = jax.device_get(
        forward_markets(economy, np.array(settings.times), np.array(settings.terms))
    )
    tally, done = Tally(Source(settings.measure, settings.sampler), made, limits, priced), 0
    for chunk in chunks:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(chunk)):
            raise InputError("the scenarios hold values that are not finite")
        series = martingales(chunk, forward, made.terms)
        series += inflation_and_credit_martingales(chunk, forward, made.terms)
        columns = {name: np.asarray(x, float) for name, x in named_series(chunk).items()}
        exercise = [np.asarray(exercise_values(economy, batch, chunk)) for batch in own]
        tally.add(columns, series, exercise + auxiliary.exercise_values(done, chunk.paths))
        done += chunk.paths
    if composed is None:
        return tally.verdict(significance, skipped)
    issuers = composed.credit.issuers if composed.credit else None
    result = tally.verdict(
        significance,
        skipped,
        default_loss=1 / issuers if issuers else 0.0,
        targets=correlation_targets(composed, settings.times[1]),
    )
    return replace(result, auxiliary=tuple(on_auxiliary))


def require_enough_paths(paths: int, per_draw: int) -> None:
    """Refuse a set whose means are too far from normal for any test."""
    # The mean of many paths is closer to normal than one path, so fewer such means will do.
    if paths < (least := max(FEWEST_OBSERVATIONS * min(per_draw, 2), DRAWS_WANTED * per_draw)):
        raise ParameterError("paths", f"must be at least {least} for the tests to mean anything")


def _with_formulas(
    economy: Economy | None, instruments: Sequence[AbstractInstruments]
) -> tuple[list[AbstractInstruments], list[str]]:
    """The batches whose true prices are known, and a note on each of the others."""
    batches, skipped = [], []
    for batch in instruments:
        if economy is not None and batch.has_formula(economy):
            batches.append(batch)
        else:
            labels = some_of(labels_of(batch))
            skipped.append(f"{family_of(batch)} that have no formula in this economy: {labels}")
    return batches, skipped


def _priced_on(
    economy: AbstractEconomy, batches: Sequence[AbstractInstruments], settings: Settings, paths: int
) -> tuple[list[AbstractInstruments], list[AbstractInstruments], list[Subject], list[str]]:
    """The set's own instruments, those for auxiliary paths, their tests, and the names of the rest."""
    untestable: list[str] = []
    own: list[AbstractInstruments] = []
    others: list[AbstractInstruments] = []
    own_tests: list[Subject] = []
    other_tests: list[Subject] = []
    for batch in batches:
        within = np.array([holds(settings.times, expiry) for expiry in batch.expiry])
        if within.any() and not all(holds(settings.terms, x) for x in batch.select(within).terms):
            within[:] = False
        model, tests = economy.models[batch.model_name], []
        rests_on = ("deflator",) if batch.model_name == "rates" else ("deflator", batch.model_name)
        prices = reference_prices(economy, batch).tolist()
        for name, expiry, price, here in zip(
            labels_of(batch), batch.expiry, prices, within, strict=True
        ):
            steps = settings.steps_per_year if here else steps_per_year_until(expiry, settings)
            bias = model.option_bias(steps, expiry)
            tests.append(Subject(family_of(batch), name, expiry, price, bias, rests_on if here else ()))
        outside = ~within
        if outside.any():
            outside &= _is_testable(cast(Economy, economy), batch, paths)
        untestable += compress(labels_of(batch), ~within & ~outside)
        for chosen, kept, subjects in ((within, own, own_tests), (outside, others, other_tests)):
            if chosen.any():
                kept.append(batch.select(chosen))
                subjects += compress(tests, chosen)
    return own, others, own_tests + other_tests, untestable


def _is_testable(economy: Economy, batch: AbstractInstruments, paths: int) -> NDArray[np.bool_]:
    """Whether each mean on auxiliary paths is reliable, as far as a lognormal deflator decides that."""
    if economy.rates.formulas().normal_cash is None:
        return np.ones(len(batch), bool)
    # A receiver swaption is as dispersed as the last bond that it buys.
    held = (
        np.where(batch.call, 0.0, batch.tenor) if isinstance(batch, Swaptions) else np.zeros(len(batch))
    )
    variances = _log_bond_variances(economy.rates, np.array(batch.expiry), held)
    return is_near_normal(np.asarray(variances), paths)


@jax.jit
def _log_bond_variances(rates: AbstractRates, dates: Array, terms: Array) -> Array:
    """Of the deflated bonds with these terms left at these dates."""
    cash = rates.formulas().normal_cash
    assert cash is not None
    return jax.vmap(cash.variance)(dates + terms) - jax.vmap(cash.variance)(terms)
