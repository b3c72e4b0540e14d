"""The SCR to a tolerance: importance sampling, a proxy to rank the scenarios, and sequential draws."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, final

import numpy as np

from jaxesg.capital.horizon import SAMPLE_SPACING, Horizon
from jaxesg.capital.importance import Mixture, fit_mixture
from jaxesg.capital.method import AbstractMethod, Findings
from jaxesg.capital.polynomials import Polynomial, fit_polynomial
from jaxesg.capital.sequential import noise_bias
from jaxesg.capital.strata import Design, Ranking, Survey, survey
from jaxesg.errors import ParameterError
from jaxesg.insurance.valuation import value
from jaxesg.numerics.checks import concrete, count
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.settings import MOST_PATHS

# The target of each error, as a share of the tolerance. The squares of the first three add up to less
# than 1, which leaves room for a wrong forecast.
_TODAY, _OUTER, _STRATA, _BIAS = 0.5, 0.6, 0.45, 0.25
_TOLERATED_BIAS = 0.5

# These bound the memory.
MOST_RANKED, MOST_STRATA = 4_000_000, 2_000_000
_MOST_ROUNDS = 6
_SCENARIOS_PER_TERM = 20
# The share of the standard deviation of own funds by which inner noise may make a company's proxy err.
_PROXY_ERROR = 0.1
_FEWEST_NEAR, _FEWEST_DRAWS = 500, 4
# The share of the variance of own funds that inner noise may add, far from the quantile.
_NOISE_SHARE = 0.03
_PILOT, _TRAINING, _SURVEYS = (n * SAMPLE_SPACING for n in range(1, 4))


class _Pilot(NamedTuple):
    """The proxy, the mixture, and rough figures: of own funds in one year, and of one draw's noise."""

    proxy: Polynomial
    mixture: Mixture
    deviation: float
    noise: float
    rounding: float


@final
@dataclass(frozen=True, kw_only=True)
class Adaptive(AbstractMethod):
    """Spends paths where they decide the quantile, until the SCR is as accurate as asked.

    Attributes:
        outer: the scenarios of the plain pilot sample. As many again, spread over the whole
            distribution, are revalued at the end to find losses that the proxy misses.
        inner: only sets the size of a draw, for samplers whose draws are groups of paths.
        confidence: the level of the value at risk, in [0.5, 1). Solvency II's is 0.995.
        tolerance: the standard error at which it stops, relative to the SCR, or to the standard
            deviation of own funds in one year if that is larger. The bias is held below half of it.
            0.005 is half a percent.
        max_inner_paths: the most that it may spend, further paths for today's own funds included. If
            they do not reach the tolerance, the result has a warning.

    Examples:
        >>> scr(economy, insurer, Settings(), Adaptive(tolerance=0.01))
    """

    name = "adaptive"

    tolerance: float = 0.005
    max_inner_paths: int = 50_000_000

    def __post_init__(self) -> None:
        super().__post_init__()
        concrete("tolerance", self.tolerance, low=1e-5, high=0.2)
        count("max_inner_paths", self.max_inner_paths, high=10**12)

    def estimate(self, horizon: Horizon) -> Findings:
        if self.max_inner_paths < (least := 20 * max(self.outer, 1000) * horizon.paths_per_draw):
            raise ParameterError(
                "max_inner_paths",
                f"must be at least {least:,} for {self.outer:,} outer scenarios, "
                f"but is {self.max_inner_paths:,}",
            )
        limit, quarter = horizon.inner_paths + self.max_inner_paths, self.max_inner_paths // 4
        pilot = self._pilot(horizon)
        ranking = Ranking(horizon, pilot.mixture, pilot.proxy, self.outer)
        target = self._target(horizon, pilot, horizon.own_funds, ranking.by_proxy.quantile(self.level))
        today = self._today(horizon, _TODAY * target * horizon.discount, quarter)
        today_se = today.se / horizon.discount

        # The first survey only sizes the next. Being small, it could pass the test by luck.
        design = self._first_design(horizon, ranking, pilot, target)
        found = survey(horizon, ranking, design, self.level, _SURVEYS, horizon.inner_paths + quarter)
        target, reached = self._target(horizon, pilot, today, found.quantile), False
        for number in range(1, _MOST_ROUNDS + 1):
            # Accuracy beyond today's would be wasted, and a rough survey cannot size a far larger one.
            goal = max(target, today_se, found.se / 2 if found.rough else 0.0)
            left = limit - horizon.inner_paths
            wanted = self._next_design(found, goal, sizing=number == 1)
            design = _affordable(wanted, found, left, horizon.paths_per_draw)
            size = min(_scaled(len(ranking), found.outer_se, _OUTER * goal), MOST_RANKED)
            gain = _effort(design) / _effort(found.design)
            if number > 1 and (gain < 0.9 or max(gain, size / len(ranking)) < 1.1):
                break
            ranking.grow(size)
            first = _SURVEYS + number * SAMPLE_SPACING
            found = survey(horizon, ranking, design, self.level, first, limit)
            target = self._target(horizon, pilot, today, found.quantile)
            if reached := max(math.hypot(found.se, today_se), found.bias / _TOLERATED_BIAS) <= target:
                break

        se, bias = math.hypot(found.se, today_se) * horizon.discount, found.bias * horizon.discount
        shortfall = (
            f"the tolerance of {self.tolerance:g} was not reached: the standard error is {se:,.4g} and "
            f"the bias {bias:,.4g}, for a target of {target * horizon.discount:,.4g}. "
            "Raise max_inner_paths or the tolerance"
        )
        return Findings(
            quantile=Estimate(found.quantile, found.se),
            outer=found.outer,
            funds=found.funds,
            weights=found.weights,
            bias=found.bias,
            inner_se=found.inner_se,
            own_funds=today,
            details={
                "tolerance_reached": reached,
                "ranked_scenarios": len(ranking),
                "revalued_scenarios": len(found.outer),
                "most_inner": found.design.last_draws * horizon.paths_per_draw,
                "outer_se": found.outer_se,
                "strata_se": found.strata_se,
            },
            warnings=() if reached else (shortfall,),
        )

    def _target(self, horizon: Horizon, pilot: _Pilot, today: Estimate[float], quantile: float) -> float:
        """The tolerance as an amount in one year."""
        required = abs(today.value / horizon.discount - quantile)
        return max(self.tolerance * max(required, pilot.deviation), pilot.rounding)

    def _pilot(self, horizon: Horizon) -> _Pilot:
        """Shift the scenarios to a quadratic's tail, then fit a cubic there. One draw a scenario."""
        plain = Mixture.plain(horizon).sample(horizon, self.outer, _PILOT)
        funds = horizon.revalue(plain.outer, 1).value
        rough = fit_polynomial(plain.factors, funds, 2)
        fitted = rough(plain.factors)
        mixture = fit_mixture(plain, rough, self.level)
        rounding = max(1e-9 * float(np.abs(funds).max()), 1e-100)
        pilot = _Pilot(rough, mixture, float(fitted.std()), float((funds - fitted).std()), rounding)

        # A fit's error must shrink with the tolerance, or ever more scenarios are in doubt.
        quantile = float(np.quantile(fitted, self.level))
        wanted = _scaled(2, pilot.noise, self._target(horizon, pilot, horizon.own_funds, quantile))
        per_term, factors = _SCENARIOS_PER_TERM, len(rough.coordinates)
        # A real company has many factors and noisy paths. Other books keep their released results.
        if horizon.liability.bond_prices is not None:
            error = _PROXY_ERROR * max(pilot.deviation, rounding)
            per_term = max(per_term, _scaled(1, pilot.noise, error))
            wanted = max(wanted, per_term * math.comb(factors + 2, 2))
        most = min(self.max_inner_paths // (10 * horizon.paths_per_draw), MOST_RANKED)
        shifted = mixture.sample(horizon, min(max(wanted, self.outer), most), _TRAINING)
        later = horizon.revalue(shifted.outer, 1).value
        points = np.concatenate([plain.factors, shifted.factors])
        cubic = per_term * math.comb(factors + 3, 3) <= len(points)
        proxy = fit_polynomial(points, np.concatenate([funds, later]), 3 if cubic else 2)
        noise = float((later - proxy(shifted.factors)).std())
        return pilot._replace(proxy=proxy, mixture=fit_mixture(shifted, proxy, self.level), noise=noise)

    def _today(self, horizon: Horizon, target: float, allowed: int) -> Estimate[float]:
        """Today's own funds with a standard error of about `target`, for at most `allowed` paths."""
        own_funds, paths = horizon.own_funds, horizon.today_paths
        while own_funds.se > 1.1 * target or paths < self.fewest_outer:
            wanted = max(_scaled(paths, own_funds.se, target), self.fewest_outer)
            if (wanted := min(wanted, allowed, MOST_PATHS)) <= 1.1 * paths:
                break
            valued = value(horizon.economy, horizon.liability, replace(horizon.settings, paths=wanted))
            own_funds, paths, allowed = valued.own_funds, wanted, allowed - wanted
            horizon.inner_paths += valued.paths
        return own_funds

    def _first_design(self, horizon: Horizon, ranking: Ranking, pilot: _Pilot, target: float) -> Design:
        tail_scale = self.level * ranking.by_proxy.sparsity(self.level)
        # The pilot's noise includes the proxy's error, so at worst these draws are too many.
        draws = self.max_inner_paths // (4 * horizon.paths_per_draw)
        most = math.ceil(noise_bias(pilot.noise**2, tail_scale) / (_BIAS * target))
        most = max(min(most, draws // (4 * _FEWEST_NEAR)), _FEWEST_DRAWS)
        fewest = _scaled(1, pilot.noise, math.sqrt(_NOISE_SHARE) * max(pilot.deviation, pilot.rounding))
        fewest = max(min(fewest, most, draws // (2 * self.outer)), _FEWEST_DRAWS)
        width = math.hypot(pilot.noise / math.sqrt(most), tail_scale / 10)
        return Design(self.outer // 10, _FEWEST_NEAR, width, fewest, most)

    def _next_design(self, last: Survey, target: float, *, sizing: bool) -> Design:
        design = last.design
        growth = max((last.strata_se / (_STRATA * target)) ** 2, 1.0)
        most = math.ceil(design.last_draws * last.bias / (_BIAS * target))
        near = math.ceil(design.near * growth)
        # After a full survey falls short, the cause may be losses in the body, so that grows too.
        body = max(self.outer, near // 2) if sizing else math.ceil(design.body * growth)
        most = max(most, design.fewest_draws if sizing else design.most_draws)
        return Design(body, near, last.width, design.fewest_draws, most)


def _scaled(size: int, error: float, target: float) -> int:
    """The size of a sample whose standard error is `target`, if that of `size` is `error`."""
    return math.ceil(min(size * (error / target) ** 2, 1e15))


def _effort(design: Design) -> float:
    """The draws of a survey, roughly. Those near the quantile take half of the most, on average."""
    return design.strata * design.first_draws + design.near * design.most_draws / 2


def _affordable(wanted: Design, last: Survey, left: int, paths_per_draw: int) -> Design:
    """Cut a design down to the paths that are left, in the way that costs least accuracy."""
    price = max(last.paths / _effort(last.design), paths_per_draw)
    design = wanted
    while design.strata > MOST_STRATA or price * _effort(design) > left:
        # The bias falls as one over the draws, and the error as one over the root of the strata.
        design = design.scaled(0.81)
        design = replace(design, most_draws=max(int(0.9 * design.most_draws), design.fewest_draws))
        if design.near < _FEWEST_NEAR // 10:
            break
    return design
