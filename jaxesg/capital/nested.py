"""The solvency capital requirement by nested simulation (Zheng 2018, section 6.2).

SCR = own funds today - P(0, 1) x the lower quantile of own funds in one year
"""

import math
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxesg.capital.revaluation import outer_settings, outer_year, revalue
from jaxesg.errors import ParameterError
from jaxesg.insurance.liability import AbstractLiability
from jaxesg.insurance.projection import projection_settings
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.numerics.checks import Floats, concrete, count, require_finite
from jaxesg.risk.estimate import Estimate
from jaxesg.risk.quantile import quantile, quantile_rank
from jaxesg.simulation.chunks import Progress, chunk_kernel, map_chunks
from jaxesg.simulation.engine import make_plan
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings

FEWEST_TAIL_SCENARIOS = 5
_INNER_PATHS_PER_CHUNK = 2**18

_outer_chunk = chunk_kernel(outer_year)
_inner_chunk = chunk_kernel(revalue, static=("draws", "tile"))


@dataclass(frozen=True, kw_only=True)
class Nested:
    """Uniform nested simulation: `inner` risk-neutral paths after each of `outer` real-world years."""

    outer: int = 10_000
    inner: int = 256
    confidence: float = 0.995

    def __post_init__(self) -> None:
        count("outer", self.outer, high=100_000_000)
        count("inner", self.inner, low=4, high=10_000_000)
        if not 0.5 <= concrete("confidence", self.confidence) < 1:
            raise ParameterError("confidence", f"must lie in [0.5, 1), but is {self.confidence:g}")
        least = math.ceil(round(FEWEST_TAIL_SCENARIOS / (1 - self.confidence), 3))
        if self.outer < least:
            raise ParameterError(
                "outer",
                f"must be at least {least:,} for a confidence of {self.confidence:g}, so that "
                f"{FEWEST_TAIL_SCENARIOS} scenarios lie in the tail, but is {self.outer:,}",
            )


@dataclass(frozen=True)
class Capital:
    """The one-year capital requirement.

    Attributes:
        scr: its standard error covers the outer scenarios, the inner paths and today's own funds.
        solvency_ratio: own funds over the SCR; None if no capital is required.
        quantile: the lower quantile of own funds in one year, with that year's payment.
        inner_se: the standard error of one revaluation near the quantile.
        inner_bias: an estimate of how much that noise overstates the SCR. It is not subtracted.
        inner_paths: the total spent.
        own_funds_in_one_year: one value for each outer scenario.
    """

    scr: Estimate[float]
    own_funds: Estimate[float]
    solvency_ratio: float | None
    quantile: Estimate[float]
    confidence: float
    inner_se: float
    inner_bias: float
    inner_paths: int
    own_funds_in_one_year: Floats = field(repr=False)


def scr(
    economy: AbstractEconomy,
    liability: AbstractLiability,
    settings: Settings,
    method: Nested | None = None,
    progress: Progress | None = None,
    *,
    today: Valuation | None = None,
) -> Capital:
    """The SCR. `settings` gives the paths for today's valuation, and the inner scheme and sampler.

    Pass `today` to reuse a valuation of the same economy and liability.
    """
    method = method or Nested()
    inner = replace(projection_settings(liability, settings), paths=method.inner)
    inner.require_standard_errors("inner")
    own_funds = (today or value(economy, liability, settings)).own_funds
    inner_plan = make_plan(economy, inner, first_date=1)
    outer_plan = make_plan(economy, outer_settings(inner))
    draws = method.inner // inner.paths_per_draw
    tile = max(settings.chunk // inner.paths_per_draw, 1)

    def compute(scenarios: NDArray[np.int64], wanted: int) -> Floats:
        position, paid = _outer_chunk(liability, outer_plan, scenarios)
        later = _inner_chunk(liability, inner_plan, position, scenarios, draws=draws, tile=tile)
        return np.stack([np.add(*jax.device_get((paid, later.value))), later.variance])[:, :wanted]

    size = int(np.clip(_INNER_PATHS_PER_CHUNK // method.inner, 1, min(512, method.outer)))
    funds, variances = np.concatenate(list(map_chunks(compute, method.outer, size, progress)), 1)
    require_finite("the nested simulation", (funds, variances))

    level = 1 - method.confidence
    lower = quantile(funds, level)
    discount = float(economy.forward_market(jnp.ones(()), jnp.zeros(0)).deflator)
    required = own_funds.value - discount * lower.value
    inner_se, inner_bias = _inner_noise(funds, variances, level)
    return Capital(
        scr=Estimate(required, math.hypot(own_funds.se, discount * lower.se)),
        own_funds=own_funds,
        solvency_ratio=own_funds.value / required if required > 1e-9 * np.abs(funds).max() else None,
        quantile=lower,
        confidence=method.confidence,
        inner_se=inner_se,
        inner_bias=discount * inner_bias,
        inner_paths=method.outer * draws * inner.paths_per_draw,
        own_funds_in_one_year=funds,
    )


def _inner_noise(funds: Floats, variances: Floats, level: float) -> tuple[float, float]:
    """The inner standard error near the quantile, and the distance by which it lowers the quantile.

    Noise of variance s^2 moves a quantile outwards by s^2 f' / 2f (Gordy and Juneja, 2010). For a tail
    that is locally exponential, f / f' is the mean distance to the scenarios beyond the quantile.
    """
    order = np.argsort(funds)
    rank = quantile_rank(len(funds), level)
    variance = float(variances[order[rank // 2 : 2 * rank]].mean())
    scale = float(funds[order[rank]] - funds[order[:rank]].mean())
    return math.sqrt(variance), variance / (2 * scale) if scale > 0 else 0.0
