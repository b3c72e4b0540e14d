"""A summary of a scenario set that grows a chunk at a time in bounded memory, and its verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from jaxesg.errors import InputError
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import observations
from jaxesg.simulation.settings import Settings
from jaxesg.validation.correlations import first_changes, realised_correlations
from jaxesg.validation.dispersed import LogMoments
from jaxesg.validation.fans import SAMPLED_PATHS, FanSample
from jaxesg.validation.plausibility import ExcursionCount, ValidationLimits
from jaxesg.validation.samples import Series, is_martingale, mean_yearly_return, period_returns, some_of
from jaxesg.validation.scores import MultiplierBootstrap, lognormal_skew, mean_at_score, scores
from jaxesg.validation.verdict import (
    PERIOD_RETURNS,
    YEARLY_RETURNS,
    Check,
    Drift,
    Source,
    Untested,
    Validation,
)

ROUNDING = 1e-9
POWER = 0.9
# An option that pays on hardly any path has no usable standard error: allow this many typical paths.
_PATHS_OF_SLACK = 3.0
_MOST_PATHS_ADVISED = 1e7
_RETURNS = (YEARLY_RETURNS, PERIOD_RETURNS)
# These are computed from the series of a set, so rescaling the set does not make them exact.
_DERIVED = (*_RETURNS, "bond indices")


class Subject(NamedTuple):
    """What one test is about.

    Attributes:
        bias: what is excused, as a share of an option's typical exercise value.
        rests_on: the series whose tails an option's payoff shares.
    """

    family: str
    name: str
    time: float
    expected: float
    bias: float = 0.0
    rests_on: tuple[str, ...] = ()


def paths_per_observation(settings: Settings) -> int:
    """A draw, or a quarter of a Sobol one: a few dozen of those are too skewed for a far tail's test."""
    per_draw = settings.paths_per_draw
    return max(per_draw // 4, 2) if settings.sampler == "sobol" else per_draw


class Tally:
    """The tests of series at each date, of their returns, and of the `priced` options.

    `settings` are those that made the set.
    """

    def __init__(
        self,
        source: Source,
        settings: Settings,
        limits: ValidationLimits | None,
        priced: Sequence[Subject] = (),
    ) -> None:
        self._source, self._times, self._priced = source, settings.times, priced
        self._limits = limits or ValidationLimits()
        self._per_draw = paths_per_observation(settings)
        self._per_scramble = settings.replicate_paths // self._per_draw
        # The family and name of each series that is tested by date: the levels, then period returns.
        self._series: list[tuple[str, str]] = []
        # Those series at each date, then the yearly returns, then the options; less the unknown.
        self._subjects: list[Subject] = []
        self._known = np.zeros(0, bool)
        self._bootstrap: MultiplierBootstrap | None = None
        # Of the tested values, and of the squared exercise values.
        self._moments: list[Moments] = []
        self._logs = LogMoments()
        self._fans = FanSample(self._times)
        self._excursions = ExcursionCount(self._limits, self._times, settings.terms)
        self._changes: list[dict[str, Floats]] = []

    @property
    def paths(self) -> int:
        """The paths so far, in whole observations."""
        return self._moments[0].count * self._per_draw if self._moments else 0

    def add(
        self, columns: Mapping[str, Floats], series: Sequence[Series], exercise: Sequence[Floats] = ()
    ) -> None:
        """Take the next paths.

        Args:
            columns: their series, named as in a scenario file.
            series: the martingales to test.
            exercise: for each batch of options, the deflated value of exercising each on each path.
        """
        paths = len(columns["deflator"])
        self._excursions.add(columns)
        if paths < self._per_draw:
            return  # the last paths do not make a whole observation
        self._fans.add(columns)
        if (room := SAMPLED_PATHS - self.paths) > 0:
            self._changes.append({name: x[:room] for name, x in first_changes(columns).items()})
        held = [one for one in series if is_martingale(one)]
        dated = [
            *series,
            *(Series(PERIOD_RETURNS, one.name, period_returns(one.values)) for one in held),
        ]
        self._logs.add(dated)
        values = np.hstack([np.zeros((paths, 0)), *exercise])
        parts = [one.values for one in dated]
        parts += [mean_yearly_return(one.values, self._times)[:, None] for one in held]
        tested = np.hstack([observations(x, self._per_draw) for x in (*parts, np.maximum(values, 0.0))])
        if self._bootstrap is None:
            self._series = [(one.family, one.name) for one in dated]
            subjects = [Subject(*one, time, 1.0) for one in self._series for time in self._times]
            subjects += [Subject(YEARLY_RETURNS, one.name, 1.0, 1.0) for one in held]
            self._known = ~np.isnan(tested[0])
            self._subjects = list(compress([*subjects, *self._priced], self._known))
            self._bootstrap = MultiplierBootstrap(tested[0, self._known])
        tested = np.compress(self._known, tested, axis=1)
        self._bootstrap.add(tested)
        new = [Moments.of(part) for part in (tested, values**2)]
        self._moments = (
            [a + b for a, b in zip(self._moments, new, strict=True)] if self._moments else new
        )

    def verdict(
        self,
        significance: float,
        skipped: Sequence[str],
        *,
        rounding: float = ROUNDING,
        default_loss: float = 0.0,
        targets: Mapping[frozenset[str], tuple[float, float]] | None = None,
    ) -> Validation:
        """Judge what was added.

        Args:
            rounding: the relative error that is no fault.
            default_loss: the most that one default takes from a credit series.
            targets: for pairs of series, their correlation over an instant and over the first period.
        """
        subjects, moments, notes = self._subjects, self._moments[0], list(skipped)
        tested, coarsely = self._testable()
        dispersed = ~tested & [subject.family not in _RETURNS for subject in subjects]
        untested = _untested(subjects, moments.mean, dispersed)
        if untested:
            notes.append(self._note_on(untested))
        if rescaled := _rescaled(subjects, moments, rounding):
            # Rescaling moves the sampling error of the levels into the returns and the logarithms.
            tested &= [subject.family not in _DERIVED for subject in subjects]
            coarsely &= False
            notes.append(
                f"yearly returns and bond indices: {rescaled[0]} has been rescaled to today's prices, "
                "so its tests pass by construction; validate the set as it was simulated"
            )
        scored, critical, p_value = self._score(tested, significance, rounding, default_loss)
        checks = list(compress(scored, tested))
        coarse = self._logs.checks([name for _, name in self._series], self._times, coarsely, critical)
        if not all(check.passed for check in coarse):
            p_value = min(p_value, significance)

        others = {*_RETURNS, *(subject.family for subject in self._priced)}
        is_level = np.array([subject.family not in others for subject in subjects])
        levels = list(compress(scored, tested & is_level))
        deflators = {c.time: c.simulated for c in scored if c.family == "deflator" and c.simulated > 0}
        # Values are taken from a risk-neutral set at every date, tested or not.
        priced_on = is_level & (tested | (dispersed & (self._source.measure == "risk-neutral")))
        imprecise = self._beyond_tolerance(scored, priced_on, tested, critical)
        implausible = self._excursions.warnings()
        changes = {name: np.concatenate([x[name] for x in self._changes]) for name in self._changes[0]}
        return Validation(
            passed=all(check.passed for check in checks + coarse),
            max_error=max(abs(c.simulated - 1) for c in levels),
            max_error_adjusted=max(abs(c.simulated / deflators.get(c.time, 1.0) - 1) for c in levels),
            significance=significance,
            critical=critical,
            p_value=p_value,
            paths=self.paths,
            source=self._source,
            skipped=tuple(notes),
            checks=(*checks, *coarse),
            drifts=_drifts(levels, {c.name: c for c in checks if c.family == YEARLY_RETURNS}),
            fans=self._fans.fans(),
            correlations=realised_correlations(changes, self._per_draw, targets or {}),
            untested=untested,
            within_tolerance=not imprecise,
            plausible=not implausible,
            excursions=self._excursions.excursions(),
            warnings=(*implausible, *imprecise),
        )

    def _testable(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The subjects that can be tested; and by series and date, the levels that cannot."""
        reliable = self._logs.reliable(self.paths)
        levels: dict[str, NDArray[np.bool_]] = {}
        returns: dict[str, NDArray[np.bool_]] = {}
        for (family, name), dates in zip(self._series, reliable, strict=True):
            (returns if family == PERIOD_RETURNS else levels)[name] = dates
        if self._source.measure == "real-world" and "deflator" in levels and not levels["deflator"][1]:
            raise InputError(
                "the real-world deflator is too dispersed to test at any date: check the risk premia, "
                "use more paths, or validate the risk-neutral measure"
            )
        horizons = {name: self._times[max(dates.sum() - 1, 0)] for name, dates in levels.items()}
        periods = [dates & ~levels[name] for name, dates in returns.items()]
        undated = [bool(dates.all()) for dates in returns.values()]
        undated += [all(s.time <= horizons[name] + 1e-9 for name in s.rests_on) for s in self._priced]
        tested = np.concatenate([*levels.values(), *periods, np.array(undated, np.bool_)])
        reliable[len(levels) :] = True
        return tested[self._known], ~reliable

    def _by_subject(self, dated: Floats) -> Floats:
        """Figures by series and date, with zeros for the other subjects."""
        return np.pad(dated.ravel(), (0, len(self._known) - dated.size))[self._known]

    def _score(
        self, tested: NDArray[np.bool_], significance: float, rounding: float, default_loss: float
    ) -> tuple[list[Check], float, float]:
        """A check for every subject, the limit for the scores of the `tested` ones, and the p-value."""
        assert self._bootstrap is not None
        subjects, (moments, exercise_squares) = self._subjects, self._moments
        expected = np.array([subject.expected for subject in subjects])
        is_option = np.arange(len(subjects)) >= len(subjects) - len(self._priced)
        allowance = np.full(len(subjects), rounding)
        # Of an antithetic pair at most one path has a rare payoff, so the pair counts once.
        chances = self.paths / 2 if self._source.sampler in ("antithetic", "sobol") else self.paths
        shares = _PATHS_OF_SLACK / chances + np.array([subject.bias for subject in self._priced])
        allowance[is_option] += shares * np.sqrt(exercise_squares.mean)
        # A credit pool with hardly any defaults so far has no usable standard error either.
        at_risk = np.array([s.family == "credit" and s.time > 0 for s in subjects])
        least_se = at_risk * _PATHS_OF_SLACK * default_loss / self.paths
        least_squares = least_se**2 * moments.count * (moments.count - 1)
        moments = replace(moments, squares=np.maximum(moments.squares, least_squares))
        skew = lognormal_skew(self._by_subject(self._logs.tail_variance), self.paths)

        score = scores(moments, expected, allowance, skew)
        random = np.flatnonzero(tested & (moments.se > allowance / 100))
        seen = []
        if self._source.sampler == "sobol" and len(random):
            errors = np.abs(self._bootstrap.deviations(random, self._per_scramble))
            seen = ((errors - allowance[random]) / moments.se[random]).max(axis=1).tolist()
        worst = np.abs(score[tested]).max()
        critical, p_value = self._bootstrap.limit(random, significance, worst, seen)
        low, high = (
            mean_at_score(end, moments, expected, allowance, skew, ~is_option)
            for end in (-critical, critical)
        )
        low = np.maximum(low, np.minimum(moments.mean, 0.0))
        figures = (x.tolist() for x in (moments.mean, moments.se, score, low, high))
        checks = [
            Check(s.family, s.name, s.time, mean, s.expected, se, z, abs(z) <= critical, *band)
            for s, mean, se, z, *band in zip(subjects, *figures, strict=True)
        ]
        return checks, critical, p_value

    def _note_on(self, untested: Sequence[Untested]) -> str:
        earliest = sorted(untested, key=lambda one: one.times[0])
        listed = some_of([f"{one.name} from year {one.times[0]:.4g}" for one in earliest], 4)
        return f"{listed}: too dispersed for a mean of {self.paths:,} paths to be reliable"

    def _beyond_tolerance(
        self,
        scored: Sequence[Check],
        held: NDArray[np.bool_],
        tested: NDArray[np.bool_],
        critical: float,
    ) -> tuple[str, ...]:
        """A warning, if any of the checks that are `held` to the tolerance is beyond it."""
        tolerance, errors = self._limits.tolerance, np.array([c.simulated - 1 for c in scored]) * held
        worst = int(np.abs(errors).argmax())
        if abs(errors[worst]) <= tolerance:
            return ()
        check = scored[worst]
        lead = (
            f"The scenarios misprice {check.name} at year {check.time:.4g} by {errors[worst]:+,.1%}, "
            f"beyond the tolerance of {100 * tolerance:g}%."
        )
        if tested[worst] and not check.passed:
            return (f"{lead} That is more than sampling error, so more paths will not cure it.",)
        # A sample that is too dispersed to test also understates its standard error.
        lognormal = np.expm1(np.minimum(self._by_subject(self._logs.tail_variance), 100.0))
        variance = np.where(tested, np.array([c.se for c in scored]) ** 2 * self.paths, lognormal)
        needed = max(variance[held].max() * (critical / tolerance) ** 2, 2 * self.paths)
        if needed > _MOST_PATHS_ADVISED:
            return (
                f"{lead} It is too dispersed for any practical number of paths: take a shorter horizon, "
                "or a model with less volatility in the long run.",
            )
        sobol = self._source.sampler != "sobol"
        return (
            f"{lead} Sampling error can explain that: about {float(f'{needed:.2g}'):,.0f} paths would "
            f"keep every error within the tolerance{', and Sobol points need fewer' * sobol}.",
        )


def _untested(
    subjects: Sequence[Subject], means: Floats, dispersed: NDArray[np.bool_]
) -> tuple[Untested, ...]:
    rows = compress(zip(subjects, means.tolist(), strict=True), dispersed)
    untested = []
    for (family, name), own in groupby(rows, lambda row: row[0][:2]):
        errors = {s.time: abs(mean / max(s.expected, ROUNDING) - 1) for s, mean in own}
        untested.append(Untested(family, name, list(errors), max(errors.values())))
    return tuple(untested)


def _rescaled(subjects: Sequence[Subject], moments: Moments, rounding: float) -> list[str]:
    """The random series whose means are right at every date to their last digits.

    A small score is no proof: Sobol points give those, and so do pairs that are taken for independent.
    """
    exact: dict[str, list[bool]] = {}
    for subject, mean, se in zip(subjects, moments.mean.tolist(), moments.se.tolist(), strict=True):
        if se > ROUNDING and subject.family not in _DERIVED:
            exact.setdefault(subject.name, []).append(
                abs(mean - subject.expected) < min(se / 100, rounding)
            )
    return [name for name, dates in exact.items() if len(dates) > 2 and all(dates)]


def _drifts(levels: Sequence[Check], pooled: Mapping[str, Check]) -> tuple[Drift, ...]:
    """Each asset's drift, from whichever of its tests would see an error in it first."""
    margin = float(ndtri(POWER))

    def detectable(check: Check) -> float:
        if min(check.simulated, check.low) <= 0:
            return np.inf
        noise = margin * check.se / check.simulated
        above, below = 1 / check.high - noise, 1 / check.low + noise
        return max(-np.log(above), np.log(below)) / check.time if above > 0 else np.inf

    drifts = []
    for (family, name), own in groupby(levels, lambda check: (check.family, check.name)):
        tests = [check for check in own if check.time > 0] + ([pooled[name]] if name in pooled else [])
        if tests and np.isfinite(detectable(best := min(tests, key=detectable))):
            drift, se = np.log(best.simulated) / best.time, best.se / best.simulated / best.time
            drifts.append(Drift(family, name, float(drift), se, float(detectable(best))))
    return tuple(drifts)
