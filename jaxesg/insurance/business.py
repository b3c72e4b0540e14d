"""The insurer's products: built from model points, and stepped together. Paths are on the last axis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxesg.errors import InputError, require_choice
from jaxesg.insurance.book import Book
from jaxesg.insurance.contracts import PRODUCTS, ModelPoints
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.liability import ProductFlows
from jaxesg.insurance.mortality import Experience, Tables
from jaxesg.insurance.product import AbstractProduct, Closing, Declaration, Opening
from jaxesg.insurance.rows import added
from jaxesg.insurance.schedule import schedule
from jaxesg.insurance.term import TermAssurance
from jaxesg.insurance.unit_linked import UnitLinked
from jaxesg.insurance.year import Year
from jaxesg.simulation.stepper import State

T = TypeVar("T")
ByProduct: TypeAlias = T | Mapping[str, T] | None


def of_product(given: ByProduct[T], product: str) -> T | None:
    """One product's assumption, from one for all products or one for each."""
    return given.get(product) if isinstance(given, Mapping) else given


def require_products(name: str, given: ByProduct[T], known: tuple[str, ...] = PRODUCTS) -> None:
    """Refuse an assumption for a product that does not exist."""
    for product in given if isinstance(given, Mapping) else ():
        require_choice(name, product, known)


def build_products(
    points: ModelPoints,
    mortality: Tables,
    experience: ByProduct[Experience],
    lapses: ByProduct[Lapses],
    index: str,
) -> dict[str, AbstractProduct]:
    """A product for each kind of contract among the model points."""
    require_products("experience", experience)
    require_products("lapses", lapses)
    products: dict[str, AbstractProduct] = {}
    for name in (name for name in PRODUCTS if name in points.product):
        future, own = (
            schedule(points, name, mortality, of_product(experience, name)),
            of_product(lapses, name),
        )
        if name == "unit-linked":
            rows = points.product == name
            products[name] = UnitLinked(future, own, points.fund_value[rows], points.fee[rows], index)
        else:
            products[name] = (TermAssurance if name == "term" else Book)(future, own)
    return products


def open_product(product: AbstractProduct, state: State, year: Year) -> Opening:
    """A product's `opening`, which is empty after its last year."""
    opening = product.opening(state, jnp.minimum(year.number, product.years))
    if product.years == year.last:
        return opening

    def running(amount: Array) -> Array:
        return jnp.where(year.number > product.years, 0.0, amount)

    balances = tuple((guarantees, running(amounts)) for guarantees, amounts in opening.balances)
    return Opening(
        running(opening.policies), running(opening.premiums), running(opening.to_funds), balances
    )


class BusinessYear(NamedTuple):
    """Each product's new state and its flows, and over all of them `from_funds` and `interest`."""

    states: dict[str, State]
    flows: dict[str, ProductFlows]
    from_funds: Array
    interest: Array


def step_products(
    products: Mapping[str, AbstractProduct],
    expenses: ByProduct[Expenses],
    states: Mapping[str, State],
    openings: Mapping[str, Opening],
    year: Year,
    declaration: Declaration,
) -> BusinessYear:
    """A year of every product, with its expenses."""
    moved, closings, flows = {}, [], {}
    for name, product in products.items():
        moved[name], closing = _step_product(product, states[name], year, declaration)
        closings.append(closing)
        flows[name] = _flows(openings[name], closing, of_product(expenses, name), year)
    from_funds, interest = (
        added(own.from_funds for own in closings),
        added(own.interest for own in closings),
    )
    return BusinessYear(moved, flows, from_funds, interest)


def _flows(opening: Opening, closing: Closing, expenses: Expenses | None, year: Year) -> ProductFlows:
    cost = jnp.zeros(())
    if expenses is not None:
        prices = year.price_index if expenses.indexed else 1.0
        cost = expenses.due(year.number, opening.policies, opening.premiums, prices)
    amounts = ProductFlows(
        opening.premiums,
        closing.benefits,
        cost,
        closing.bonuses,
        closing.guarantee_costs,
        closing.reserves,
        closing.funds,
        opening.policies,
    )
    return ProductFlows(*(jnp.broadcast_to(amount, closing.benefits.shape) for amount in amounts))


def _step_product(
    product: AbstractProduct, state: State, year: Year, declaration: Declaration
) -> tuple[State, Closing]:
    """A product's `step`, with an amount on every path. After its last year it pays nothing."""
    paths, ended = year.market.cash.shape, year.number > product.years
    if product.years < year.last:
        # Its last year is repeated without a bonus. A branch would make a GPU wait for the host.
        year = replace(year, number=jnp.minimum(year.number, product.years))
        declaration = Declaration(*(jnp.where(ended, 0.0, part) for part in declaration))
    state, closing = product.step(state, year, declaration)
    for name, amount in closing._asdict().items():
        if jnp.shape(amount) not in ((), (1,), paths):
            raise InputError(
                f"{type(product).__name__}.step must give one number for each path as {name}, "
                f"but its shape is {jnp.shape(amount)}"
            )
    if product.years < year.last:
        closing = Closing(*(jnp.where(ended, 0.0, amount) for amount in closing))
    return state, Closing(*(jnp.broadcast_to(jnp.asarray(amount, float), paths) for amount in closing))
