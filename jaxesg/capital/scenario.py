"""Outer scenarios in an actuary's terms."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.capital.horizon import Horizon
from jaxesg.capital.revaluation import state_at
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.engine import Plan
from jaxesg.simulation.market import AbstractEconomy, Market

Figure = TypeVar("Figure")

TERMS = (1, 2, 5, 10, 20, 30)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scenario(Generic[Figure]):
    """The market after one real-world year.

    Attributes:
        zero_rate_changes: by term in years, the annually compounded zero rate less today's.
        index_returns: each index's return with its dividends.
        factors: the level of each index's variance, and of the economy's further series.
    """

    zero_rate_changes: dict[int, Figure]
    index_returns: dict[str, Figure]
    factors: dict[str, Figure]


def describe(horizon: Horizon, factors: Floats) -> Scenario[Floats]:
    """The scenarios with these rows of risk factors."""
    today, later = jax.device_get(_markets(horizon.economy, horizon.inner_plan, factors))
    exponents = -1 / np.array(TERMS)
    changes = later.bonds**exponents - today.bonds**exponents
    named = zip(horizon.factor_names, factors.T, strict=True)
    further: dict[str, Any] = {name: level for name, level in named if name.endswith(".variance")}
    # Risk factors say nothing of the change of measure.
    further |= {name: level for name, level in later.factors.items() if "deflator" not in name}
    return Scenario(
        dict(zip(TERMS, changes.T, strict=True)),
        {name: growth - 1 for name, growth in later.total_returns.items()},
        further,
    )


@jax.jit
def _markets(economy: AbstractEconomy, plan: Plan, factors: Array) -> tuple[Market, Market]:
    today, later = (economy.observer(jnp.asarray(time), jnp.array(TERMS, float)) for time in (0.0, 1.0))
    return today(plan.start), jax.vmap(lambda row: later(state_at(plan, row)))(factors)
