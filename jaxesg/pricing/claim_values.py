"""Monte Carlo values of the five-factor claims, a chunk at a time and with no stored paths."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import ParameterError
from jaxesg.models.five_factor.model import SMALLEST_DEFLATOR, FiveFactor
from jaxesg.numerics.checks import require_finite
from jaxesg.pricing.claims import Accruals, Claims
from jaxesg.risk.dispersion import reliable_horizon
from jaxesg.risk.estimate import Estimate, Moments
from jaxesg.simulation.chunks import Progress, map_draws, observations
from jaxesg.simulation.engine import Plan, evolve, make_plan, on_every_path
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.settings import Settings

# The accruals, the latest market, and ln D and ln(D S / S(0)) at each year end.
_Carry: TypeAlias = tuple[Accruals, Market, Array]
# The moments of the payoffs, and of each of those two logarithms.
_Tally: TypeAlias = tuple[Moments, ...]


@dataclass(frozen=True)
class ClaimValues:
    """Today's values of `Claims`. Their standard errors leave out the bias of the time step.

    Attributes:
        best_estimate: the value of the savings contract's benefits.
        closed_forms: the exact values of those that have one, under the same names.
        warnings: which values cannot be trusted because the deflator is too dispersed.
    """

    zero_bond: Estimate[float]
    equity: Estimate[float]
    put: Estimate[float]
    corporate_bond: Estimate[float]
    portfolio: Estimate[float]
    best_estimate: Estimate[float]
    closed_forms: dict[str, float]
    warnings: tuple[str, ...]
    paths: int


def can_value_claims(economy: AbstractEconomy) -> TypeGuard[FiveFactor]:
    """Whether it has the default intensity and the convenience yield that the claims depend on."""
    return isinstance(economy, FiveFactor)


def value_claims(
    economy: FiveFactor, claims: Claims, settings: Settings, progress: Progress | None = None
) -> ClaimValues:
    """Today's values of the claims, as their mean deflated payments.

    Args:
        economy: the five-factor model.
        claims: what is valued.
        settings: the paths, the steps, the measure and the seed. The claims' maturity replaces its
            horizon.
        progress: called after each chunk with the work done so far and the total.

    Returns:
        An estimate of each claim's value, the `closed_forms` that are known, and any `warnings`.
    """
    if not can_value_claims(economy):
        raise ParameterError("economy", "must be the five-factor model for these claims to be valued")
    settings.require_standard_errors()
    every_step = replace(
        settings, years=claims.maturity, outputs_per_year=settings.steps_per_year, terms=()
    )
    plan, per_draw = make_plan(economy, every_step), settings.paths_per_draw

    def compute(draws: NDArray[np.int64], wanted: int) -> tuple[list[str], _Tally]:
        payoffs, logs = jax.device_get(_path_values_chunk(claims, plan, draws))
        kept = wanted * per_draw
        table, logs = np.stack(list(payoffs.values()), axis=1)[:kept], logs[:kept]
        require_finite("the claims' payoffs", (table, logs))
        samples = observations(table, per_draw), logs[..., 0], logs[..., 1]
        return list(payoffs), tuple(map(Moments.of, samples))

    names, (payoffs, log_deflator, log_deflated_equity) = reduce(
        lambda total, chunk: (total[0], tuple(a + b for a, b in zip(total[1], chunk[1], strict=True))),
        map_draws(compute, settings, progress, whole=True),
    )
    require_finite("the claims' values", (payoffs.mean, payoffs.se))
    estimates = map(Estimate, payoffs.mean.tolist(), payoffs.se.tolist())
    return ClaimValues(
        **dict(zip(names, estimates, strict=True)),
        closed_forms=claims.closed_forms(economy.curve, economy.equity_spot),
        warnings=tuple(_warnings(log_deflator, log_deflated_equity, settings)),
        paths=payoffs.count * per_draw,
    )


def _path_values(claims: Claims, plan: Plan, draws: Array) -> tuple[dict[str, Array], Array]:
    """On each path of the numbered draws, the deflated payoffs and the yearly logarithms."""
    noise, steps_per_year = plan.noise(draws), plan.dates // claims.maturity

    def visit(carry: _Carry, step: Array, market: Market) -> tuple[_Carry, None]:
        accruals, previous, logs = carry
        at_year_end = step % steps_per_year == 0
        accruals = claims.accrue(accruals, previous, market, plan.step_length, at_year_end)
        log_deflator = market.factors["log_deflator"]
        log_growth = jnp.log(jnp.maximum(market.total_returns["equity"], SMALLEST_DEFLATOR))
        # Every step of a year writes to the same row, and the last one stays.
        year = (step - 1) // steps_per_year + 1
        logs = logs.at[year].set(jnp.stack([log_deflator, log_deflator + log_growth]))
        return (accruals, market, logs), None

    nothing = Accruals(*jnp.zeros(len(Accruals._fields)))
    today = (nothing, plan.market(0, plan.start), jnp.zeros((claims.maturity + 1, 2)))
    start, carry = on_every_path((plan.start, today), noise.paths)
    _, (accruals, last, logs), _ = evolve(plan, noise, start, visit, carry)
    return jax.tree.map(noise.in_path_order, (claims.deflated_payoffs(accruals, last), logs))


_path_values_chunk = Kernel(_path_values, split=("draws",))


def _warnings(log_deflator: Moments, log_deflated_equity: Moments, settings: Settings) -> Iterator[str]:
    years = range(len(log_deflator.mean))
    subjects = (
        (log_deflator, "the deflator", "the bonds, the put, the portfolio and the best estimate"),
        (log_deflated_equity, "the deflated stock", "the stock and the portfolio"),
    )
    other_measure = ", or the risk-neutral measure" * (settings.measure == "real-world")
    for logs, weight, affected in subjects:
        horizon = reliable_horizon(logs, years)
        if horizon < years[-1]:
            variance = logs.squares[-1] / (logs.count - 1)
            yield (
                f"{weight} is too dispersed after year {horizon:g} for a mean of {logs.count:,} paths "
                f"(the variance of its log reaches {variance:.3g}): the values of {affected} are "
                f"unreliable, and so are their standard errors. Use more paths or a shorter maturity"
                f"{other_measure}"
            )
