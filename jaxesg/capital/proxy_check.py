"""A proxy's quantile, and its test against nested simulation of scenarios that it has not seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from jaxesg.capital.horizon import Horizon, Integers
from jaxesg.capital.method import AbstractMethod, Findings, KeyPairs
from jaxesg.numerics.checks import Floats, count, require_finite
from jaxesg.risk.estimate import Estimate
from jaxesg.risk.quantile import quantile, quantile_rank

# A proxy fits badly beyond these. The first two are shares of the SCR.
LARGEST_SCR_ERROR = 0.02
LARGEST_TAIL_ERROR = 0.10
SMALLEST_R_SQUARED = 0.95

# Points near the quantile have ranks within this factor of its own.
_BAND = 4
# The share of the tail that may lie outside that band.
_MISSED_SHARE = 0.1
# With fewer paths, a point says too little about its own noise.
_FEWEST_PATHS = 64
_SIGNIFICANT = 3.0
_RESAMPLES = 200
_FEWEST_FOR_A_PARABOLA = 30
_ATOMS = 1000
_ROUNDING = 1e-9


class Points(NamedTuple):
    """Validation points: the proxy's value, the nested value, and the variance of the latter."""

    proxy: Floats
    nested: Floats
    noise: Floats

    def mean_square_error(self, weights: Floats) -> Estimate[float]:
        """The proxy's mean squared error, net of inner noise."""
        squares = (self.nested - self.proxy) ** 2 - self.noise
        mean = float(weights @ squares)
        return Estimate(max(mean, 0.0), float(np.linalg.norm(weights * (squares - mean))))

    def surely_worse_than(self, mean_square: float, weights: Floats) -> bool:
        """Whether the error on these very points exceeds a limit by more than inner noise explains."""
        variances = 4 * (self.nested - self.proxy) ** 2 * self.noise + 2 * self.noise**2
        return self.mean_square_error(weights).value > mean_square + 2 * math.sqrt(
            weights**2 @ variances
        )

    def missed_tail(self, weights: Floats, above: float, below: float) -> float:
        """The probability that the proxy is `above` one value where the truth is `below` another."""
        # A variance from a few draws can be far too small.
        highest = self.nested + 4 * np.sqrt(np.maximum(self.noise, weights @ self.noise))
        return float(weights @ ((self.proxy > above) & (highest < below)))


@dataclass(frozen=True, kw_only=True)
class AbstractProxyMethod(AbstractMethod):
    """A method that values the outer scenarios by a function, and revalues a few to test it.

    Attributes:
        validation_points: the scenarios revalued, with `inner` paths each and at least 64. Half lie
            near the quantile and half across the distribution.
    """

    is_proxy = True
    multiplied_keys: ClassVar[KeyPairs] = (
        ("validation_points", "inner"),
        ("fitting_points", "fitting_inner"),
    )
    # Whether its proxy takes rows of whole states, and not of risk factors.
    reads_states: ClassVar[bool] = False
    # What to tell a user whose proxy fits badly.
    remedy: ClassVar[str] = "Give it more fitting data or more freedom, or use the method 'adaptive'."

    validation_points: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        count("validation_points", self.validation_points, low=20, high=1_000_000)

    def findings(
        self, horizon: Horizon, proxy: Callable[[Floats], Floats], details: dict[str, Any]
    ) -> Findings:
        """Value the outer scenarios with a proxy, and test it.

        Args:
            horizon: the book at the one-year horizon.
            proxy: own funds in one year from rows of risk factors, or of states if `reads_states`. It
                must not have been fitted to the outer scenarios.
            details: the method's own figures, to which those of the test are added.
        """
        outer = horizon.outer(self.outer)
        funds = proxy(outer.states if self.reads_states else horizon.factors(outer.states))
        require_finite("the proxy", funds)
        order, wanted = np.argsort(funds), self.validation_points // 2
        draws = max(horizon.draws_for(max(self.inner, _FEWEST_PATHS)), 2)

        def revalue(ranks: Integers) -> Points:
            # Where a small sample has too few scenarios, each gets more paths.
            chosen, each = order[ranks], draws * wanted // len(ranks)
            return Points(funds[chosen], *horizon.revalue(outer[chosen], each))

        ranks, weights = _ranks_across(self.outer, wanted)
        across, near = revalue(ranks), revalue(_ranks_near(self.outer, self.level, wanted))
        found = quantile(funds, self.level)
        error = quantile_error(funds[order], self.level, near)
        today = horizon.own_funds.value / horizon.discount
        figures, warnings = self._judge(across, weights, near, found.value, error, today)
        figures |= {
            "scr_error": horizon.discount * error.value,
            "scr_error_se": horizon.discount * error.se,
            "points": _rows(across, "across") + _rows(near, "quantile"),
        }
        return Findings(
            quantile=Estimate(found.value, math.hypot(found.se, error.se)),
            outer=outer,
            funds=funds,
            bias=error.value,
            proxy=proxy,
            details=details | {"validation": figures},
            warnings=warnings,
        )

    def _judge(
        self,
        across: Points,
        weights: Floats,
        near: Points,
        found: float,
        error: Estimate[float],
        today: float,
    ) -> tuple[dict[str, Any], tuple[str, ...]]:
        """The figures of the fit, and what is wrong with it beyond the reach of inner noise."""
        rounding = max(_ROUNDING * float(np.abs(across.nested).max()), 1e-50)
        equal = np.full(len(near.proxy), 1 / len(near.proxy))
        overall, tail = across.mean_square_error(weights), near.mean_square_error(equal)
        spread = weights @ ((across.nested - weights @ across.nested) ** 2 - across.noise)
        variance = max(float(spread), rounding**2)
        r_squared = 1 - overall.value / variance
        # A book that needs next to no capital is judged by the spread of its own funds.
        size = max(abs(today - found), math.sqrt(variance))

        faults = []
        if abs(error.value) > max(LARGEST_SCR_ERROR * size, _SIGNIFICANT * error.se):
            faults.append(
                f"it {'overstates' if error.value > 0 else 'understates'} the SCR by about "
                f"{abs(error.value) / size:.1%} of the reported figure"
            )
        if near.surely_worse_than((LARGEST_TAIL_ERROR * size) ** 2, equal):
            faults.append(
                f"near the quantile it is typically out by {math.sqrt(tail.value) / size:.0%} of the SCR"
            )
        if across.surely_worse_than((1 - SMALLEST_R_SQUARED) * variance, weights):
            faults.append(f"it explains only {max(r_squared, 0):.0%} of the variance of own funds")
        missed = across.missed_tail(weights, near.proxy.max(), found + error.value - rounding)
        if missed > _MISSED_SHARE * self.level:
            faults.append(
                f"it misses losses beyond the quantile in about {missed:.2%} of all scenarios, "
                "which the confidence interval does not allow for"
            )
        warnings: tuple[str, ...] = ()
        if faults:
            warnings = (f"The proxy fits badly: {'; '.join(faults)}. {self.remedy}",)
        elif _SIGNIFICANT * error.se > LARGEST_SCR_ERROR * size:
            warnings = (
                "The test of the proxy is inconclusive: an error in the SCR of "
                f"{_SIGNIFICANT * error.se / size:.1%} could go unseen. "
                "Raise `validation_points` or `inner`.",
            )
        figures = {
            "rms_error": math.sqrt(overall.value),
            "rms_error_near_quantile": math.sqrt(tail.value),
            "r_squared": r_squared,
            "r_squared_se": overall.se / variance,
        }
        return figures, warnings


def quantile_error(ordered: Floats, level: float, near: Points) -> Estimate[float]:
    """How far the true quantile lies above that of a proxy's `ordered` values.

    Given the proxy's value x, the truth is taken as normal with mean x + m(x) and variance v(x). The
    residuals of the points `near` the quantile give a parabola for m and a line for v, both level beyond
    those points. To second order the answer is m - (f v)' / 2f, for the density f: scatter widens the
    tails even if the proxy is right on average. The standard error is the bootstrap's.
    """
    size, rank = len(ordered), quantile_rank(len(ordered), level)
    # Runs of neighbouring ranks stand in for the whole sample; the quantile is a run of its own.
    edges = np.union1d(np.geomspace(1, size, _ATOMS).round().astype(int), [0, rank - 1, rank])
    atoms = ordered[(edges[:-1] + edges[1:]) // 2] - ordered[rank - 1]
    counts = np.diff(edges)
    offsets, residuals = near.proxy - ordered[rank - 1], near.nested - near.proxy
    reach = float(np.ptp(offsets)) or 1.0
    points = len(offsets)
    terms = 3 if points >= _FEWEST_FOR_A_PARABOLA else 2
    powers = np.vander(offsets / reach, terms)
    at_atoms = np.vander(np.clip(atoms, offsets.min(), offsets.max()) / reach, terms)
    tiny = 1e-13 * float(np.abs([near.nested, near.proxy]).max()) + 1e-100

    def solve(chosen: Integers) -> float:
        mean = np.linalg.lstsq(powers[chosen], residuals[chosen])[0]
        scatter = (residuals - powers @ mean) ** 2 * points / (points - terms) - near.noise
        variances = at_atoms[:, -2:] @ np.linalg.lstsq(powers[chosen, -2:], scatter[chosen])[0]
        centres, deviations = atoms + at_atoms @ mean, np.sqrt(np.maximum(variances, tiny**2))
        return brentq(
            lambda x: counts @ ndtr((x - centres) / deviations) - (rank - 0.5),
            (centres - 10 * deviations).min(),
            (centres + 10 * deviations).max(),
            xtol=tiny,
            maxiter=1000,
        )

    resamples = np.random.default_rng(0).integers(points, size=(_RESAMPLES, points))
    return Estimate(solve(np.arange(points)), float(np.std([solve(chosen) for chosen in resamples])))


def _ranks_across(size: int, wanted: int) -> tuple[Integers, Floats]:
    """Ranks evenly spaced in normal scores, so that both tails are seen, and what each stands for."""
    widest = -ndtri(1 / size)
    edges = np.union1d((size * ndtr(np.linspace(-widest, widest, wanted + 1)[1:-1])).round(), [0, size])
    return ((edges[:-1] + edges[1:]) // 2).astype(np.int64), np.diff(edges) / size


def _ranks_near(size: int, level: float, wanted: int) -> Integers:
    """Ranks on both sides of the quantile's, spaced so that their values are about even."""
    rank = quantile_rank(size, level)
    ranks = np.geomspace(rank / _BAND, min(rank * _BAND, size - rank // _BAND), wanted)
    return np.unique(ranks.astype(np.int64)) - 1


def _rows(points: Points, region: str) -> list[dict[str, Any]]:
    return [
        {"region": region, "proxy": proxy, "nested": nested, "nested_se": math.sqrt(noise)}
        for proxy, nested, noise in np.transpose(points).tolist()
    ]
