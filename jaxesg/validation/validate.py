"""Martingale and repricing tests of a scenario set against the economy that should have made it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import jax
import numpy as np

from jaxesg.errors import InputError, ParameterError
from jaxesg.models.economy import Economy
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy, forward_markets
from jaxesg.simulation.scenarios import ScenarioSet, named_series, simulate_chunks
from jaxesg.simulation.settings import DRAWS_WANTED, Settings
from jaxesg.validation.correlations import correlation_targets
from jaxesg.validation.samples import (
    exercise_values,
    family_of,
    holds,
    inflation_and_credit_martingales,
    labels_of,
    martingales,
    reference_prices,
    terms_for_tests,
)
from jaxesg.validation.tally import Subject, Tally
from jaxesg.validation.verdict import Source, Validation, require_significance

FEWEST_OBSERVATIONS = 50


def validate(
    economy: AbstractEconomy,
    scenarios: ScenarioSet | Settings,
    instruments: Sequence[AbstractInstruments] = (),
    *,
    significance: float = 0.01,
    progress: Progress | None = None,
) -> Validation:
    """Test that scenarios reproduce today's prices of bonds, indices and options.

    Args:
        economy: the model that should have made them.
        scenarios: a set, which gets the tests that its bonds allow. Or settings: the paths that
            `simulate` would give are then tested in bounded memory, with any further bonds that the
            tests need.
        instruments: batches of options to reprice. Those without a formula are skipped, with a note.
        significance: about this share of correct sets fails, in (0, 0.5].
        progress: called after each chunk with the work done so far and the total.

    Examples:
        >>> validate(economy, Settings(paths=10_000), [Swaptions(expiry=5, tenor=10)]).passed
    """
    require_significance(significance)
    chunks: Iterable[ScenarioSet]
    if isinstance(scenarios, Settings):
        terms = scenarios.terms
        settings = replace(scenarios, terms=terms_for_tests(scenarios, instruments))
        chunks = simulate_chunks(economy, settings, progress)
        per_draw = paths_per_observation(settings)
    else:
        settings = replace(scenarios.settings, paths=scenarios.paths)
        terms, chunks = settings.terms, [scenarios]
        per_draw = paths_per_observation(scenarios.settings)  # as made, even if cut since
    require_enough_paths(settings.paths, per_draw)

    composed = economy if isinstance(economy, Economy) else None
    batches, skipped = _within_reach(composed, instruments, settings)
    priced = [subject for batch in batches for subject in _subjects(economy, batch, settings)]
    forward = jax.device_get(
        forward_markets(economy, np.array(settings.times), np.array(settings.terms))
    )
    tally = Tally(Source(settings.measure, settings.sampler), settings.times, per_draw, priced)
    for chunk in chunks:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(chunk)):
            raise InputError("the scenarios hold values that are not finite")
        series = martingales(chunk, forward, terms) + inflation_and_credit_martingales(
            chunk, forward, terms
        )
        columns = {name: np.asarray(x, float) for name, x in named_series(chunk).items()}
        tally.add(columns, series, [np.asarray(exercise_values(economy, b, chunk)) for b in batches])
    if composed is None:
        return tally.verdict(significance, skipped)
    issuers = composed.credit.issuers if composed.credit else None
    return tally.verdict(
        significance,
        skipped,
        default_loss=1 / issuers if issuers else 0.0,
        targets=correlation_targets(composed, settings.times[1]),
    )


def require_enough_paths(paths: int, per_draw: int) -> None:
    """Refuse a set whose means are too far from normal for any test."""
    # The mean of many paths is closer to normal than one path, so fewer such means will do.
    if paths < (least := max(FEWEST_OBSERVATIONS * min(per_draw, 2), DRAWS_WANTED * per_draw)):
        raise ParameterError("paths", f"must be at least {least} for the tests to mean anything")


def paths_per_observation(settings: Settings) -> int:
    """A draw, or a quarter of a Sobol one: a few dozen of those are too skewed for a far tail's test."""
    return (
        max(settings.paths_per_draw // 4, 2) if settings.sampler == "sobol" else settings.paths_per_draw
    )


def some_of(labels: list[str], most: int = 8) -> str:
    """The first few of a list, in words."""
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + rest


def _subjects(economy: AbstractEconomy, batch: AbstractInstruments, settings: Settings) -> list[Subject]:
    bias = partial(economy.models[batch.model_name].option_bias, settings.steps_per_year)
    rows = zip(labels_of(batch), batch.expiry, reference_prices(economy, batch).tolist(), strict=True)
    return [Subject(family_of(batch), name, expiry, price, bias(expiry)) for name, expiry, price in rows]


def _within_reach(
    economy: Economy | None, instruments: Sequence[AbstractInstruments], settings: Settings
) -> tuple[list[AbstractInstruments], list[str]]:
    """The instruments whose payoffs the set determines, and a note on the others."""
    batches, skipped = [], []
    for batch in instruments:
        family = family_of(batch)
        if economy is None or not batch.has_formula(economy):
            skipped.append(f"{family} that have no formula in this economy: {some_of(labels_of(batch))}")
            continue
        on_a_date = np.array([holds(settings.times, expiry) for expiry in batch.expiry])
        if not on_a_date.all():
            labels = some_of(list(compress(labels_of(batch), ~on_a_date)))
            skipped.append(f"{family} that expire on no output date: {labels}")
        if on_a_date.any():
            chosen = batch.select(on_a_date)
            if all(holds(settings.terms, term) for term in chosen.terms):
                batches.append(chosen)
            else:
                skipped.append(f"{family}: the set lacks the bonds that their payoffs need")
    return batches, skipped
