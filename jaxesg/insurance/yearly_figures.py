"""Projections that keep each product's present values, and sum every figure by year. All are pure.

Figures are summed over the draws on the device, so that a chunk returns a few numbers for each path
however long the book is. The sums are of deviations from the certainty-equivalent path, since the
squares of the figures themselves would lose a small variance to rounding.
"""

from collections import OrderedDict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.insurance.liability import AbstractLiability, CashFlows, checked_start
from jaxesg.insurance.product import AbstractProduct
from jaxesg.insurance.projection import deflate
from jaxesg.simulation.engine import Plan, evolve_together, on_every_path
from jaxesg.simulation.market import Market
from jaxesg.simulation.noise import regroup
from jaxesg.simulation.stepper import State

# A product's payments. Its other figures are balances.
PAYMENTS = ("premiums", "benefits", "expenses", "bonuses", "guarantee_costs")
# By name. JAX would sort a plain dict.
Figures = OrderedDict[str, Array]


class PresentValues(NamedTuple):
    """On each path, the company's present values, and those of each product's `PAYMENTS`."""

    company: CashFlows
    products: dict[str, dict[str, Array]]


class _Carry(NamedTuple):
    liability: State
    deflator: Array
    values: PresentValues


def products_of(liability: AbstractLiability) -> dict[str, AbstractProduct]:
    """The products of a liability that is composed of them, as the `Insurer` is."""
    return getattr(liability, "products", {})


def _start(liability: AbstractLiability, today: Market, paths: int) -> _Carry:
    state, zero = on_every_path(checked_start(liability, today), paths), jnp.zeros(paths)
    company = CashFlows(*[zero] * len(CashFlows._fields))
    products = {name: dict.fromkeys(PAYMENTS, zero) for name in products_of(liability)}
    return _Carry(state, zero + today.deflator, PresentValues(company, products))


def _step(
    liability: AbstractLiability, carry: _Carry, year: Array, market: Market
) -> tuple[_Carry, Figures]:
    state, flows, statement = liability.step_accounts(carry.liability, year, market)
    opening, closing = carry.deflator, market.deflator
    figures = Figures(
        deflator=closing,
        premiums=flows.premiums,
        benefits_and_expenses=flows.benefits,
        bonuses=flows.bonuses,
        shareholders=flows.shareholders,
    )
    figures.update(statement.accounts)
    for product, own in statement.products.items():
        figures.update({f"{product}.{name}": figure for name, figure in own._asdict().items()})
    products = {
        product: {
            name: figures[f"{product}.{name}"] * (opening if _at_start(name) else closing)
            for name in PAYMENTS
        }
        for product in carry.values.products
    }
    paid = PresentValues(deflate(flows, opening, closing), products)
    return _Carry(state, closing, jax.tree.map(jnp.add, carry.values, paid)), figures


def _at_start(figure: str) -> bool:
    """Whether it is paid at the start of the year."""
    return figure.rpartition(".")[2] == "premiums"


def _stacked(figures: Figures, opening: Array) -> tuple[Array, Array]:
    """The figures along a new first axis, as they are and deflated."""
    # The barrier keeps XLA from working them out again for each sum.
    nominal = jax.lax.optimization_barrier(jnp.stack(jnp.broadcast_arrays(*figures.values())))
    at_start = np.array([_at_start(name) for name in figures])[:, None]
    return nominal, nominal * jnp.where(at_start, opening[None], figures["deflator"][None])


def _step_and_sum(
    liability: AbstractLiability,
    centre: Array,
    wanted: Array,
    carry: _Carry,
    year: Array,
    market: Market,
) -> tuple[_Carry, Array]:
    closing, figures = _step(liability, carry, year, market)
    weights, sums = wanted.astype(float), []
    for n, rows in enumerate(_stacked(figures, carry.deflator)):
        by_draw = rows.reshape(len(rows), -1, len(wanted)).mean(axis=1)
        deviations = by_draw - centre[year - 1, :, n, None]
        sums.append(jnp.stack([deviations @ weights, deviations**2 @ weights], axis=-1))
    return closing, jnp.stack(sums, axis=1)


def simulated_figures(
    liability: AbstractLiability, plan: Plan, centre: Array, draws: Array, wanted: Array
) -> tuple[PresentValues, Array]:
    """The present values on the paths of the numbered draws, and the sums by year.

    Args:
        liability: the book of business with its assets, which are held.
        plan: a risk-neutral simulation with the liability's years and terms.
        centre: the figures on the certainty-equivalent path, by year, figure and deflation.
        draws: the numbers of the draws.
        wanted: whether each draw counts in the sums.

    Returns:
        The sums have the axes of `centre`, and a last one for the deviations and their squares.
    """
    noise = plan.noise(draws)

    def visit(carry: _Carry, year: Array, market: Market) -> tuple[_Carry, Array]:
        discounted = replace(market, deflator=1 / market.cash)  # as in `present_values`
        return _step_and_sum(liability, centre, wanted, carry, year, discounted)

    start = _start(liability, plan.market(0, plan.start), noise.paths)
    _, last, sums = evolve_together(plan, noise, on_every_path(plan.start, noise.paths), visit, start)
    return jax.tree.map(noise.in_path_order, last.values), sums


def stored_figures(
    liability: AbstractLiability, markets: Market, centre: Array, wanted: Array
) -> tuple[PresentValues, Array]:
    """`simulated_figures` on given markets, by path and year from 0. A draw's paths are neighbours."""
    paths, draws = len(markets.deflator), len(wanted)
    # The engine's order: the first path of each draw, then the second.
    order = jnp.arange(paths).reshape(draws, -1).T.ravel()
    later = jax.tree.map(lambda leaf: jnp.moveaxis(leaf[order, 1:], 0, -1), markets)
    last, sums = jax.lax.scan(
        lambda carry, year: _step_and_sum(liability, centre, wanted, carry, *year),
        _start(liability, jax.tree.map(lambda leaf: leaf[0, 0], markets), paths),
        (jnp.arange(1, liability.years + 1), later),
    )
    return jax.tree.map(lambda leaf: regroup(leaf, paths // draws), last.values), sums


@jax.jit
def path_figures(liability: AbstractLiability, markets: Market) -> tuple[CashFlows, Figures]:
    """The company's present values on one path, and its figures by year and deflation."""
    later = on_every_path(jax.tree.map(lambda leaf: leaf[1:], markets), 1)
    last, figures = jax.lax.scan(
        lambda carry, year: _step(liability, carry, *year),
        _start(liability, jax.tree.map(lambda leaf: leaf[0], markets), 1),
        (jnp.arange(1, liability.years + 1), later),
    )
    values, figures = jax.tree.map(partial(jnp.squeeze, axis=-1), (last.values.company, figures))
    both = jnp.stack(_stacked(figures, markets.deflator[:-1]), axis=-1)
    return values, Figures(zip(figures, both, strict=True))
