"""A life insurer in run-off: its products, its assets and its management rules."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import InputError, ParameterError, require_choice
from jaxesg.insurance.assets import AssetValue
from jaxesg.insurance.bonds import BondPrices, Pool, pays_within_years
from jaxesg.insurance.business import ByProduct, build_products, require_products
from jaxesg.insurance.contracts import PRODUCTS, ModelPoints
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.liability import AbstractLiability, CashFlows, Statement
from jaxesg.insurance.mortality import Experience, Tables
from jaxesg.insurance.portfolio import Assets, Portfolio
from jaxesg.insurance.product import AbstractProduct
from jaxesg.insurance.rows import added
from jaxesg.insurance.rules import DIVIDENDS, AbstractRule
from jaxesg.insurance.surplus_fund import SurplusFund, start_fund
from jaxesg.insurance.year import Year
from jaxesg.insurance.yearly_step import Company, InsurerState, yearly_step
from jaxesg.numerics.checks import Numbers, count, is_traced, parameter
from jaxesg.numerics.trees import updated
from jaxesg.simulation.engine import on_every_path
from jaxesg.simulation.market import AbstractEconomy, Market

# Log-linear between so many terms a year, a curve is right to about 1e-8.
_TERMS_A_YEAR = 256


@final
class Insurer(AbstractLiability):
    """A life insurer in run-off. See docs/methods/insurer.md.

    Give either its `assets`, or `initial_equity` to have them bought today.

    Args:
        model_points: the contracts in force.
        mortality: the pricing table, or one for each name that the model points use. The name "" is for
            those that use none.
        initial_equity: assets today less provisions, with book values equal to market values.
        assets: the assets as they are held. Their value, the attribute `assets`, is known once the
            insurer is `held_at` an economy.
        participation: the policyholders' least share of the book return, from 0 to 1.
        stock_share: with `initial_equity`, the share of stocks by market value after each rebalancing.
        bond_term: the term of new bonds in years, cut to the book's remaining years.
        gain_realisation: the share of unrealised gains on equity and property that is booked each year.
        index: the name of the index that unit-linked funds follow, and the stocks of `stock_share`.
        lapses: the policyholders' surrenders, for all products or by product; by default none.
        expenses: the cost of running the contracts, for all products or by product; by default none.
        experience: the best estimate of mortality, for all products or by product; by default the
            pricing tables.
        surplus_fund: a fund that smooths the bonuses; by default they are credited at once.
        dividends: `book`, the default with `assets`, or `market`.
        rules: further management rules, such as `RealiseGains`, which decide in this order.
        products: further products of your own, by name.

    Examples:
        >>> insurer = Insurer(model_points, mortality, initial_equity=10_000, stock_share=0.05)
        >>> value(economy, insurer, Settings()).own_funds
    """

    products: dict[str, AbstractProduct]
    expenses: Expenses | dict[str, Expenses] | None
    surplus_fund: SurplusFund | None
    rules: tuple[AbstractRule, ...]
    initial_equity: Array | None
    participation: Array
    stock_share: Array
    gain_realisation: Array
    bond_term: int = eqx.field(static=True)
    index: str | None = eqx.field(static=True)
    # None until assets that are bought today are held, so that they follow the fields above.
    _portfolio: Portfolio | None

    def __init__(
        self,
        model_points: ModelPoints,
        mortality: Tables,
        *,
        initial_equity: Numbers | None = None,
        assets: Assets | None = None,
        participation: Numbers = 0.9,
        stock_share: Numbers = 0.0,
        bond_term: int = 10,
        gain_realisation: Numbers = 0.2,
        index: str = "equity",
        lapses: ByProduct[Lapses] = None,
        expenses: ByProduct[Expenses] = None,
        experience: ByProduct[Experience] = None,
        surplus_fund: SurplusFund | None = None,
        dividends: str | None = None,
        rules: Sequence[AbstractRule] = (),
        products: Mapping[str, AbstractProduct] | None = None,
    ) -> None:
        if (initial_equity is None) == (assets is None):
            problem = "is missing, and so are the assets" if assets is None else "cannot go with assets"
            raise ParameterError("initial_equity", f"{problem}: give one of the two")
        self.products = build_products(model_points, mortality, experience, lapses, index)
        for name, product in (products or {}).items():
            if name in self.products:
                raise ParameterError("products", f"cannot have '{name}', which the model points have")
            self.products[name] = product
        require_products("expenses", expenses, (*PRODUCTS, *(products or ())))
        self.expenses = dict(expenses) if isinstance(expenses, Mapping) else expenses
        if surplus_fund is not None and not any(own.bonus_years for own in self.products.values()):
            raise ParameterError("surplus_fund", "needs a product that shares in profit")
        self.surplus_fund = surplus_fund
        if dividends is None:
            dividends = "market" if assets is None else "book"
        require_choice("dividends", dividends, DIVIDENDS)
        self.rules = (DIVIDENDS[dividends], *rules)
        self.initial_equity = (
            None if initial_equity is None else parameter("initial_equity", initial_equity)
        )
        self.participation = parameter("participation", participation, low=0.0, high=1.0)
        self.stock_share = parameter("stock_share", stock_share, low=0.0, high=1.0)
        self.gain_realisation = parameter("gain_realisation", gain_realisation, low=0.0, high=1.0)
        self.bond_term = min(count("bond_term", bond_term, high=100), self.years)
        holds_stocks = is_traced(self.stock_share) or self.stock_share.item() > 0
        if holds_stocks and assets is not None:
            raise ParameterError("stock_share", "cannot go with assets: give their holdings a target")
        self.index = index if holds_stocks else None
        self._portfolio = None if assets is None else Portfolio.of(assets, self.bond_term)
        if self.initial_equity is not None and not is_traced(self.initial_equity, self._provisions):
            reserves = self._provisions.item()
            if self.initial_equity.item() < -reserves:
                raise ParameterError(
                    "initial_equity", f"leaves negative assets: the reserves are {reserves:g}"
                )

    @property
    def years(self) -> int:
        return max(product.years for product in self.products.values())

    @property
    def terms(self) -> tuple[float, ...]:
        longest = (
            self.bond_term if self._portfolio is None else max(self._portfolio.bonds.lengths.values())
        )
        terms: list[float] = [*range(1, longest + 1)]
        terms += [term for product in self.products.values() for term in product.terms]
        terms += [term for rule in self.rules for term in rule.terms]
        if self.surplus_fund is not None and self.surplus_fund.yield_term is not None:
            terms.append(self.surplus_fund.yield_term)
        return (*terms[:longest], *sorted(set(terms) - set(terms[:longest])))

    @property
    def assets(self) -> Array:
        if self._portfolio is None and self.initial_equity is not None:
            return self.reserves + self.initial_equity
        values = [own.market_value for own in self.asset_values.values()]
        whole = added([*values, *(product.funds for product in self.products.values())])
        return whole if self._invested.withdrawn is None else whole - self._invested.withdrawn

    @property
    def reserves(self) -> Array:
        """The provisions in the books today, with the surplus fund and the unit-linked funds."""
        return added([self._provisions, *(product.funds for product in self.products.values())])

    @property
    def asset_values(self) -> dict[str, AssetValue]:
        if self._portfolio is None or self._portfolio.values is None:
            raise InputError(
                "the value of the assets depends on the market: use insurer.held_at(economy)"
            )
        return self._portfolio.values

    @property
    def bond_prices(self) -> BondPrices | None:
        return None if self._portfolio is None else self._portfolio.bonds.prices

    @property
    def book(self) -> AbstractProduct | None:
        """The endowments."""
        return self.products.get("endowment")

    @property
    def _provisions(self) -> Array:
        fund = [] if self.surplus_fund is None else [self.surplus_fund.balance.sum()]
        return added([*(product.reserves for product in self.products.values()), *fund])

    @property
    def _invested(self) -> Portfolio:
        if self._portfolio is not None:
            return self._portfolio
        assert self.initial_equity is not None
        amount = self._provisions + self.initial_equity
        return Portfolio.bought_today(amount, self.index, self.stock_share, self.bond_term)

    def _year(self, number: Array, market: Market, further_terms: Sequence[float] = ()) -> Year:
        return Year(number, market, (*self.terms, *further_terms), self.years)

    @property
    def _terms_between(self) -> list[float]:
        """Terms between whole years, if any bond pays there."""
        bonds = None if self._portfolio is None else self._portfolio.bonds
        if bonds is None or not pays_within_years(bonds.lines):
            return []
        terms: list[float] = (
            np.arange(1, max(bonds.lengths.values()) * _TERMS_A_YEAR) / _TERMS_A_YEAR
        ).tolist()
        return terms

    @property
    def _marked(self) -> dict[str, Pool] | None:
        return None if self.bond_prices is None else self._invested.bonds.pools

    def _with_marked(self, marked: dict[str, Pool] | None) -> Self:
        if marked is None:
            return self
        return updated(
            self, _portfolio=self._invested.with_bonds(replace(self._invested.bonds, pools=marked))
        )

    def _held(self, today: Year, basic: Year) -> Self:
        products = {name: product.held_on(today) for name, product in self.products.items()}
        return updated(self, products=products, _portfolio=self._invested.held_on(today, basic))

    def held_on(self, today: Market) -> Self:
        year = self._year(jnp.zeros((), int), today)
        return self._held(year, year)

    def held_at(self, economy: AbstractEconomy) -> Self:
        # The market is compiled apart, so that a further kind of curve costs only that small program.
        terms, basic = np.array([*self.terms, *self._terms_between], float), None
        curve = (
            economy.given_curve if self._portfolio is not None and self._portfolio.bonds.lines else None
        )
        if curve is not None and (without := curve.without_adjustment()) is not curve:
            basic = _today(economy.with_curve(without), terms)
        held: Self = _held_between_years(self, _today(economy, terms), basic)
        return held

    def start(self, market: Market) -> InsurerState:
        today = self._year(jnp.zeros((), int), market)
        return InsurerState(
            self._invested.start(today),
            {name: product.start(today) for name, product in self.products.items()},
            jnp.asarray(added(product.reserves for product in self.products.values()), float),
            None if self.surplus_fund is None else start_fund(self.surplus_fund),
            market.bonds[0],
        )

    def step(self, state: InsurerState, year: Array, market: Market) -> tuple[InsurerState, CashFlows]:
        stepped = self.step_paths(on_every_path(state, 1), year, on_every_path(market, 1))
        closing, flows = jax.tree.map(lambda leaf: leaf[..., 0], stepped)
        return closing, flows

    def step_paths(
        self, state: InsurerState, year: Array, market: Market
    ) -> tuple[InsurerState, CashFlows]:
        return self.step_accounts(state, year, market)[:2]

    def step_accounts(
        self, state: InsurerState, year: Array, market: Market
    ) -> tuple[InsurerState, CashFlows, Statement]:
        company = Company(
            self.products,
            self.expenses,
            self._invested,
            self.surplus_fund,
            self.rules,
            self.participation,
            self.gain_realisation,
        )
        return yearly_step(company, state, self._year(year, market))


@jax.jit
def _today(economy: AbstractEconomy, terms: Array) -> Market:
    return economy.forward_market(jnp.zeros(()), terms)


@jax.jit
def _held_between_years(insurer: Insurer, today: Market, basic: Market | None) -> Insurer:
    """`held_on` markets that also have the `_terms_between`."""
    year = insurer._year(jnp.zeros((), int), today, insurer._terms_between)
    return insurer._held(year, year if basic is None else replace(year, market=basic))
