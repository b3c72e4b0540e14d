"""The quantities whose errors a convergence study follows: functions of what is seen at the horizon."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import ParameterError
from jaxesg.simulation.dynamics import AbstractDynamics
from jaxesg.simulation.engine import Plan
from jaxesg.simulation.market import AbstractEconomy, Market

Payoff: TypeAlias = Callable[[Any], Array | Mapping[str, Array]]

BOND_TERM = 5.0


@final
class Quantities(eqx.Module):
    """The user's `payoff`, or else defaults that test both the level and the spread about `centre`."""

    centre: Any
    payoff: Payoff | None = eqx.field(static=True)

    def __call__(self, seen: Any) -> dict[str, Array]:
        if self.payoff is not None:
            return _named(self.payoff(seen))
        if isinstance(seen, Market):
            return _of_market(seen, self.centre)
        named: dict[str, Array] = {}
        for n, (value, start) in enumerate(zip(_flat(seen), _flat(self.centre), strict=True), start=1):
            named |= {f"x{n}": value, f"x{n} squared move": (value - start) ** 2}
        return named

    def known_means(self) -> dict[str, float]:
        """The means that are today's prices, and so are known without simulation."""
        if self.payoff is not None or not isinstance(self.centre, Market):
            return {}
        return {name: float(value) for name, value in _martingales(jax.device_get(self.centre)).items()}


def quantities_of(
    dynamics: AbstractDynamics, plan: Plan, years: int, payoff: Payoff | None
) -> Quantities:
    """The quantities to follow at the end of a plan."""
    if payoff is not None:
        return Quantities(None, payoff)
    if isinstance(dynamics, AbstractEconomy):
        return Quantities(_forward_market(dynamics, float(years)), None)
    return Quantities(_seen_today(plan.observers, plan.start), None)


@jax.jit
def _forward_market(economy: AbstractEconomy, years: Array) -> Market:
    return economy.forward_market(years, jnp.array([BOND_TERM]))


@jax.jit
def _seen_today(observers: Any, start: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[0], observers)(start)


def _flat(seen: Any) -> list[Array]:
    return [value for leaf in jax.tree.leaves(seen) for value in jnp.ravel(leaf)]


def _martingales(market: Market) -> dict[str, Array]:
    assets = {"bond": market.bonds[0]} | {f"{n}_tr": level for n, level in market.total_returns.items()}
    return {"deflator": market.deflator} | {
        f"deflated {name}": market.deflator * price for name, price in assets.items()
    }


def _of_market(market: Market, forward: Market) -> dict[str, Array]:
    # Many schemes are built to keep the martingales, so those alone would hide their bias.
    named = _martingales(market) | market.factors
    named["short rate"] = market.short_rate
    named["short rate squared move"] = (market.short_rate - forward.short_rate) ** 2
    for name, price in market.prices.items():
        named[f"{name} put"] = market.deflator * jnp.maximum(1 - price / forward.prices[name], 0.0)
    return named


def _named(value: Array | Mapping[str, Array]) -> dict[str, Array]:
    named = dict(value) if isinstance(value, Mapping) else {"payoff": value}
    if not named or not all(jnp.isscalar(entry) for entry in named.values()):
        raise ParameterError("payoff", "must return one number for a path, or a dict of such numbers")
    return {str(name): jnp.asarray(entry, float) for name, entry in named.items()}
