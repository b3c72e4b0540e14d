"""Copies of an insurer with other contracts, expenses or assets. All keep the shapes of its arrays."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import jax
import numpy as np

from jaxesg.insurance.bonds import class_lengths
from jaxesg.insurance.contract_product import AbstractContracts
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.holdings import IndexAsset
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.schedule import Schedule
from jaxesg.numerics.checks import Floats
from jaxesg.numerics.trees import updated
from jaxesg.simulation.market import AbstractEconomy


def contracts_of(insurer: Insurer) -> dict[str, AbstractContracts]:
    """The products whose model points can be stressed, with NumPy arrays."""
    found = {name: own for name, own in insurer.products.items() if isinstance(own, AbstractContracts)}
    on_host: dict[str, AbstractContracts] = jax.device_get(found)
    return on_host


def holdings_of(insurer: Insurer) -> dict[str, IndexAsset]:
    """The holdings of equity and property, by their names among the assets."""
    return {name: own for name, own in insurer._invested.assets.items() if isinstance(own, IndexAsset)}


def ratings_of(insurer: Insurer) -> list[str]:
    """The rating classes of the bonds that are held today. Those free of default have a blank one."""
    return list(class_lengths(insurer._invested.bonds.lines))


def with_schedules(insurer: Insurer, change: Callable[[str, Schedule], Schedule]) -> Insurer:
    """The insurer with each product on a changed schedule."""
    changed = {
        name: own.with_future(change(name, own.future)) for name, own in contracts_of(insurer).items()
    }
    return updated(insurer, products=insurer.products | changed)


def with_expenses(insurer: Insurer, factor: float, more_inflation: float) -> Insurer:
    """The insurer with all its expenses multiplied, and growing faster."""

    def raised(own: Expenses) -> Expenses:
        per_policy, share, inflation = jax.device_get((own.per_policy, own.premium_share, own.inflation))
        moved = jax.device_put((factor * per_policy, factor * share, inflation + more_inflation))
        return updated(own, per_policy=moved[0], premium_share=moved[1], inflation=moved[2])

    given = insurer.expenses
    if isinstance(given, Mapping):
        return updated(insurer, expenses={name: raised(own) for name, own in given.items()})
    return insurer if given is None else updated(insurer, expenses=raised(given))


def with_withdrawal(insurer: Insurer, amount: float) -> Insurer:
    """A held insurer that sells assets pro rata today, to pay that amount."""
    return updated(
        insurer, _portfolio=replace(insurer._invested, withdrawn=jax.device_put(np.float64(amount)))
    )


def with_bond_falls(insurer: Insurer, falls: Floats) -> Insurer:
    """A held insurer whose bonds each lose a share of their payments. It must be held again."""
    portfolio = insurer._invested
    prices = portfolio.bonds.prices
    assert prices is not None
    factor = jax.device_put(np.asarray(prices.factor) * (1 - falls))
    bonds = replace(portfolio.bonds, prices=prices._replace(factor=factor))
    return updated(insurer, _portfolio=portfolio.with_bonds(bonds))


def at_market_values(insurer: Insurer, economy: AbstractEconomy) -> Insurer:
    """The insurer with its bonds' values in this economy as given ones, which another curve keeps."""
    held = insurer.held_at(economy)
    if (prices := held.bond_prices) is None:
        return insurer
    portfolio = held._invested
    bonds = portfolio.bonds.with_market_values(prices.model_value * prices.factor)
    return updated(held, _portfolio=portfolio.with_bonds(bonds))
