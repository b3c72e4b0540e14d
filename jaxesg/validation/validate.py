"""Martingale and repricing tests of a scenario set."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import jax
import numpy as np

from jaxesg.errors import InputError, ParameterError
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, concrete
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.risk.dispersion import reliable_horizon
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import Progress, observations
from jaxesg.simulation.market import AbstractEconomy, Market, forward_markets
from jaxesg.simulation.scenarios import ScenarioSet, simulate_chunks
from jaxesg.simulation.settings import DRAWS_WANTED, Settings
from jaxesg.validation.samples import (
    exercise_values,
    family_of,
    holds,
    martingales,
    reference_prices,
    terms_for_tests,
)
from jaxesg.validation.verdict import MARTINGALE_FAMILIES, Check, Validation, critical_score, scores

FEWEST_OBSERVATIONS = 50
_ROUNDING = 1e-9
# An option that pays on hardly any path has no usable standard error: allow this many typical paths.
_PATHS_OF_SLACK = 3.0


class _Subject(NamedTuple):
    family: str
    name: str
    time: float
    expected: float


class _Tally(NamedTuple):
    """Moments of the tested values, of the squared exercise values, and of ln(dQ/dP) by date."""

    tested: Moments
    exercise_squares: Moments
    log_density: Moments


def validate(
    economy: AbstractEconomy,
    scenarios: ScenarioSet | Settings,
    instruments: Sequence[AbstractInstruments] = (),
    *,
    significance: float = 0.01,
    progress: Progress | None = None,
) -> Validation:
    """Test that scenarios reproduce today's prices of bonds, indices and `instruments`.

    Given settings, it tests the paths that `simulate` would give, in bounded memory, with whatever
    further bonds the tests need. Given a set, it makes the tests that the set's bonds allow.
    """
    concrete("significance", significance, above=0.0, high=0.5)
    chunks: Iterable[ScenarioSet]
    if isinstance(scenarios, Settings):
        terms = scenarios.terms
        settings = replace(scenarios, terms=terms_for_tests(scenarios, instruments))
        chunks = simulate_chunks(economy, settings, progress)
        per_draw = _paths_per_observation(settings)
    else:
        settings = replace(scenarios.settings, paths=scenarios.paths)
        terms, chunks = settings.terms, [scenarios]
        per_draw = _paths_per_observation(scenarios.settings)  # as made, even if cut since
    # The mean of many paths is closer to normal than one path, so fewer such means will do.
    if settings.paths < (least := max(FEWEST_OBSERVATIONS * min(per_draw, 2), DRAWS_WANTED * per_draw)):
        raise ParameterError("paths", f"must be at least {least} for the tests to mean anything")

    batches, skipped = _within_reach(economy, instruments, settings)
    forward = forward_markets(economy, np.array(settings.times), np.array(settings.terms))
    names, tally = _tally(economy, chunks, jax.device_get(forward), terms, batches)
    subjects = [_Subject(*name, time, 1.0) for name in names for time in settings.times]
    martingale_count = len(subjects)
    for batch in batches:
        rows = zip(batch.labels, batch.expiry, reference_prices(economy, batch).tolist(), strict=True)
        subjects += [_Subject(family_of(batch), *row) for row in rows]

    moments = tally.tested
    expected = np.array([subject.expected for subject in subjects])
    allowance = np.full(len(subjects), _ROUNDING)
    paths = moments.count * per_draw
    # A path and its mirror image are one chance of a rare payoff.
    chances = paths / 2 if settings.sampler in ("antithetic", "sobol") else paths
    allowance[martingale_count:] += _PATHS_OF_SLACK * np.sqrt(tally.exercise_squares.mean) / chances
    score = scores(moments, expected, allowance)

    horizon = reliable_horizon(tally.log_density, settings.times)
    if horizon == 0:
        raise InputError(
            "the real-world deflator is too dispersed to test at any date: check the risk premia, "
            "use more paths, or validate the risk-neutral measure"
        )
    if horizon < settings.times[-1]:
        skipped.append(
            f"dates after year {horizon:g}: the real-world deflator is too dispersed there "
            f"for a mean of {settings.paths:,} paths to be reliable"
        )
    tested = np.array([subject.time <= horizon + 1e-9 for subject in subjects])
    critical = critical_score(significance, int(np.sum(tested & (moments.se > 0))), moments.count)
    results = zip(subjects, moments.mean.tolist(), moments.se.tolist(), score.tolist(), strict=True)
    checks = tuple(
        Check(s.family, s.name, s.time, mean, s.expected, se, z, abs(z) <= critical)
        for s, mean, se, z in compress(results, tested)
    )
    deflators = {c.time: c.simulated for c in checks if c.family == "deflator"}
    ratios = [(c.simulated, deflators[c.time]) for c in checks if c.family in MARTINGALE_FAMILIES]
    return Validation(
        passed=all(check.passed for check in checks),
        max_error=max(abs(mean - 1) for mean, _ in ratios),
        max_error_adjusted=max(abs(mean / deflator - 1) for mean, deflator in ratios),
        significance=significance,
        critical=critical,
        paths=paths,
        skipped=tuple(skipped),
        checks=checks,
    )


def _paths_per_observation(settings: Settings) -> int:
    """A draw, or a quarter of a Sobol one: a few dozen of those are too skewed for a far tail's test."""
    return (
        max(settings.paths_per_draw // 4, 2) if settings.sampler == "sobol" else settings.paths_per_draw
    )


def _some_of(labels: list[str], most: int = 8) -> str:
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + rest


def _within_reach(
    economy: AbstractEconomy, instruments: Sequence[AbstractInstruments], settings: Settings
) -> tuple[list[AbstractInstruments], list[str]]:
    """The instruments whose payoffs the set determines, and a note on the others."""
    batches, skipped = [], []
    for batch in instruments:
        family = family_of(batch)
        if not (isinstance(economy, Economy) and batch.has_formula(economy)):
            skipped.append(f"{family} that have no formula in this economy: {_some_of(batch.labels)}")
            continue
        on_a_date = np.array([holds(settings.times, expiry) for expiry in batch.expiry])
        if not on_a_date.all():
            labels = _some_of(list(compress(batch.labels, ~on_a_date)))
            skipped.append(f"{family} that expire on no output date: {labels}")
        if on_a_date.any():
            chosen = batch.select(on_a_date)
            if all(holds(settings.terms, term) for term in chosen.terms):
                batches.append(chosen)
            else:
                skipped.append(f"{family}: the set lacks the bonds that their payoffs need")
    return batches, skipped


def _tally(
    economy: AbstractEconomy,
    chunks: Iterable[ScenarioSet],
    forward: Market,
    terms: Sequence[float],
    batches: Sequence[AbstractInstruments],
) -> tuple[list[tuple[str, str]], _Tally]:
    total: list[Moments] = []
    for chunk in chunks:
        per_draw = _paths_per_observation(chunk.settings)
        if chunk.paths < per_draw:
            continue  # the last paths do not make a whole observation
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(chunk)):
            raise InputError("the scenarios hold values that are not finite")
        series = martingales(chunk, forward, terms)
        names = [(one.family, one.name) for one in series]
        exercise = np.hstack(
            [np.zeros((chunk.paths, 0))] + [exercise_values(economy, b, chunk) for b in batches]
        )
        tested = np.hstack([one.values for one in series] + [np.maximum(exercise, 0.0)])
        density: Floats = np.ones(chunk.deflator.shape)
        if chunk.settings.measure == "real-world":
            density = np.maximum(np.asarray(chunk.deflator) * np.asarray(chunk.cash), 1e-300)
        parts = [observations(tested, per_draw), exercise**2, np.log(density)]
        moments = [Moments.of(part) for part in parts]
        total = [a + b for a, b in zip(total, moments, strict=True)] if total else moments
    return names, _Tally(*total)
