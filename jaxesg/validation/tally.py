"""A summary of a scenario set that grows a chunk at a time in bounded memory, and its verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxesg.errors import InputError
from jaxesg.numerics.checks import Floats
from jaxesg.risk.dispersion import reliable_horizon
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import observations
from jaxesg.validation.correlations import first_changes, realised_correlations
from jaxesg.validation.fans import SAMPLED_PATHS, FanSample
from jaxesg.validation.samples import Series, is_martingale, mean_yearly_return
from jaxesg.validation.scores import MultiplierBootstrap, lognormal_skew, mean_at_score, scores
from jaxesg.validation.verdict import YEARLY_RETURNS, Check, Drift, Source, Validation

ROUNDING = 1e-9
POWER = 0.9
# An option that pays on hardly any path has no usable standard error: allow this many typical paths.
_PATHS_OF_SLACK = 3.0
_PATHS_FOR_LOGARITHMS = 500
# These are computed from the series of a set, so rescaling the set does not make them exact.
_DERIVED = (YEARLY_RETURNS, "bond indices")


class Subject(NamedTuple):
    """What one test is about. `bias` is excused, as a share of an option's typical exercise value."""

    family: str
    name: str
    time: float
    expected: float
    bias: float = 0.0


class Tally:
    """The tests of series at each of `times`, of their yearly returns, and of the `priced` options.

    `per_draw` neighbouring paths make one observation.
    """

    def __init__(
        self, source: Source, times: Sequence[float], per_draw: int, priced: Sequence[Subject] = ()
    ) -> None:
        self._source, self._times, self._per_draw, self._priced = source, times, per_draw, priced
        self._subjects: list[Subject] = []
        self._known = np.zeros(0, bool)
        self._bootstrap: MultiplierBootstrap | None = None
        # Of the tested values, of the squared exercise values, and of ln(dQ/dP) by date.
        self._moments: list[Moments] = []
        self._logs: Moments | None = None
        self._fans = FanSample(times)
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
        deflator = columns["deflator"]
        if len(deflator) < self._per_draw:
            return  # the last paths do not make a whole observation
        self._fans.add(columns)
        if (room := SAMPLED_PATHS - self.paths) > 0:
            self._changes.append({name: x[:room] for name, x in first_changes(columns).items()})
        if (room := _PATHS_FOR_LOGARITHMS - self.paths) > 0:
            logs = Moments.of(np.log(np.hstack([one.values[:room] for one in series]).clip(1e-300)))
            self._logs = self._logs + logs if self._logs else logs
        pooled = [one for one in series if is_martingale(one)]
        values = np.hstack([np.zeros((len(deflator), 0)), *exercise])
        parts = [one.values for one in series]
        parts += [mean_yearly_return(one.values, self._times)[:, None] for one in pooled]
        tested = np.hstack([observations(x, self._per_draw) for x in (*parts, np.maximum(values, 0.0))])
        if self._bootstrap is None:
            self._subjects = [
                Subject(one.family, one.name, time, 1.0) for one in series for time in self._times
            ]
            self._subjects += [Subject(YEARLY_RETURNS, one.name, 1.0, 1.0) for one in pooled]
            self._known = ~np.isnan(tested[0])
            self._subjects = list(compress([*self._subjects, *self._priced], self._known))
            self._bootstrap = MultiplierBootstrap(tested[0, self._known])
        tested = np.compress(self._known, tested, axis=1)
        self._bootstrap.add(tested)
        density = np.ones(deflator.shape)
        if self._source.measure == "real-world":
            density = np.maximum(deflator * columns.get("cash", 1.0), 1e-300)
        new = [Moments.of(part) for part in (tested, values**2, np.log(density))]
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
        assert self._bootstrap is not None and self._logs is not None
        subjects, (moments, exercise_squares, log_density) = self._subjects, self._moments
        expected = np.array([subject.expected for subject in subjects])
        allowance = np.full(len(subjects), rounding)
        # Of an antithetic pair at most one path has a rare payoff, so the pair counts once.
        chances = self.paths / 2 if self._source.sampler in ("antithetic", "sobol") else self.paths
        shares = _PATHS_OF_SLACK / chances + np.array([subject.bias for subject in self._priced])
        slack = shares * np.sqrt(exercise_squares.mean)
        allowance[len(subjects) - len(slack) :] += slack
        # A credit pool with hardly any defaults so far has no usable standard error either.
        at_risk = np.array([s.family == "credit" and s.time > 0 for s in subjects])
        least_se = at_risk * _PATHS_OF_SLACK * default_loss / self.paths
        least_squares = least_se**2 * moments.count * (moments.count - 1)
        moments = replace(moments, squares=np.maximum(moments.squares, least_squares))
        log_variance = (self._logs.squares / self._logs.count)[self._known[: len(self._logs.mean)]]
        skew = lognormal_skew(np.pad(log_variance, (0, len(subjects) - len(log_variance))), self.paths)

        horizon, notes = self._horizon(log_density)
        tested = np.array([subject.time <= horizon + 1e-9 for subject in subjects])
        if rescaled := _rescaled(subjects, moments, rounding):
            # Rescaling moves the sampling error of the levels into the returns.
            tested &= [s.family not in _DERIVED for s in subjects]
            notes.append(
                f"yearly returns and bond indices: {rescaled[0]} has been rescaled to today's prices, "
                "so its tests pass by construction; validate the set as it was simulated"
            )
        score = scores(moments, expected, allowance, skew)
        random = np.flatnonzero(tested & (moments.se > allowance / 100))
        critical, p_value = self._bootstrap.limit(random, significance, np.abs(score[tested]).max())
        low, high = (
            mean_at_score(end, moments, expected, allowance, skew) for end in (-critical, critical)
        )
        rows = zip(
            subjects, *(x.tolist() for x in (moments.mean, moments.se, score, low, high)), strict=True
        )
        checks = tuple(
            Check(s.family, s.name, s.time, mean, s.expected, se, z, abs(z) <= critical, *band)
            for s, mean, se, z, *band in compress(rows, tested)
        )
        others = {YEARLY_RETURNS, *(subject.family for subject in self._priced)}
        levels = [check for check in checks if check.family not in others]
        deflators = {c.time: c.simulated for c in levels if c.family == "deflator"}
        changes = {name: np.concatenate([x[name] for x in self._changes]) for name in self._changes[0]}
        return Validation(
            passed=all(check.passed for check in checks),
            max_error=max(abs(c.simulated - 1) for c in levels),
            max_error_adjusted=max(abs(c.simulated / deflators.get(c.time, 1.0) - 1) for c in levels),
            significance=significance,
            critical=critical,
            p_value=p_value,
            paths=self.paths,
            source=self._source,
            skipped=(*skipped, *notes),
            checks=checks,
            drifts=_drifts(levels, {c.name: c for c in checks if c.family == YEARLY_RETURNS}),
            fans=self._fans.fans(),
            correlations=realised_correlations(changes, self._per_draw, targets or {}),
        )

    def _horizon(self, log_density: Moments) -> tuple[float, list[str]]:
        """The last date that can be tested, and a note on any after it."""
        horizon = reliable_horizon(log_density, self._times)
        if horizon == 0:
            raise InputError(
                "the real-world deflator is too dispersed to test at any date: check the risk premia, "
                "use more paths, or validate the risk-neutral measure"
            )
        if horizon == self._times[-1]:
            return np.inf, []
        return horizon, [
            f"dates after year {horizon:g}: the real-world deflator is too dispersed there "
            f"for a mean of {self.paths:,} paths to be reliable"
        ]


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
        # An error scales the mean, its standard error and its band alike.
        above = 1 - (check.high - 1) - margin * check.se
        below = 1 + (1 - check.low) + margin * check.se
        return max(-np.log(above), np.log(below)) / check.time if above > 0 else np.inf

    drifts = []
    for (family, name), own in groupby(levels, lambda check: (check.family, check.name)):
        tests = [check for check in own if check.time > 0] + ([pooled[name]] if name in pooled else [])
        best = min(tests, key=detectable)
        if np.isfinite(detectable(best)) and best.simulated > 0:
            drift, se = np.log(best.simulated) / best.time, best.se / best.simulated / best.time
            drifts.append(Drift(family, name, float(drift), se, float(detectable(best))))
    return tuple(drifts)
