"""A German-style life insurer: participating endowments, bonds and stocks (Zheng 2018, section 5.2)."""

from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import ParameterError, require_choice
from jaxesg.insurance.assets import Bonds, Stocks
from jaxesg.insurance.book import Accounts, Book
from jaxesg.insurance.contracts import ModelPoints, MortalityTable
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.liability import AbstractLiability, CashFlows
from jaxesg.insurance.rows import computed_once
from jaxesg.numerics.checks import Numbers, count, is_traced, parameter
from jaxesg.simulation.engine import on_every_path
from jaxesg.simulation.market import Market


class InsurerState(NamedTuple):
    """The balance sheet after rebalancing, and the market levels that next year's returns start from."""

    bonds: Bonds
    stocks: Stocks
    accounts: tuple[Accounts, ...]
    sale_gains: Array
    one_year_bond: Array
    index_price: Array
    index_total_return: Array


@final
class Insurer(AbstractLiability):
    """Endowments in run-off under fixed management rules. See docs/methods/insurer.md.

    Args:
        model_points: the contracts in force.
        mortality: the table for both pricing and expected deaths.
        initial_equity: assets today less reserves, with book values equal to market values.
        participation: the policyholders' least share of the book return, from 0 to 1.
        stock_share: the share of stocks, by market value, after each rebalancing.
        bond_term: the term of new bonds in years, cut to the book's remaining years.
        gain_realisation: the share of unrealised stock gains that is booked each year.
        index: the name of the index that the stocks follow.
        lapses: the policyholders' surrenders; by default none.
        expenses: the cost of running the contracts; by default none.

    Examples:
        >>> insurer = Insurer(model_points, mortality, initial_equity=10_000, stock_share=0.05)
        >>> value(economy, insurer, Settings()).own_funds
    """

    book: Book
    expenses: Expenses | None
    initial_equity: Array
    participation: Array
    stock_share: Array
    gain_realisation: Array
    bond_term: int = eqx.field(static=True)
    index: str | None = eqx.field(static=True)

    def __init__(
        self,
        model_points: ModelPoints,
        mortality: MortalityTable,
        *,
        initial_equity: Numbers,
        participation: Numbers = 0.9,
        stock_share: Numbers = 0.0,
        bond_term: int = 10,
        gain_realisation: Numbers = 0.2,
        index: str = "equity",
        lapses: Lapses | None = None,
        expenses: Expenses | None = None,
    ) -> None:
        self.book = Book(model_points, mortality, lapses)
        self.expenses = expenses
        self.initial_equity = parameter("initial_equity", initial_equity)
        self.participation = parameter("participation", participation, low=0.0, high=1.0)
        self.stock_share = parameter("stock_share", stock_share, low=0.0, high=1.0)
        self.gain_realisation = parameter("gain_realisation", gain_realisation, low=0.0, high=1.0)
        self.bond_term = min(count("bond_term", bond_term, high=100), self.book.years)
        holds_stocks = is_traced(self.stock_share) or self.stock_share.item() > 0
        self.index = index if holds_stocks else None
        reserves = self.book.initial_reserves
        if not is_traced(self.initial_equity) and self.initial_equity.item() < -reserves.item():
            raise ParameterError(
                "initial_equity", f"leaves negative assets: the reserves are {reserves.item():g}"
            )

    @property
    def years(self) -> int:
        return self.book.years

    @property
    def terms(self) -> tuple[float, ...]:
        ladder, term = tuple(range(1, self.bond_term + 1)), self._yield_term
        return ladder if term is None or term in ladder else (*ladder, term)

    @property
    def assets(self) -> Array:
        return self.reserves + self.initial_equity

    @property
    def reserves(self) -> Array:
        return self.book.initial_reserves

    @property
    def _yield_term(self) -> int | None:
        return None if self.book.lapses is None else self.book.lapses.yield_term

    def _market_yield(self, market: Market) -> Array | None:
        """The yield that policyholders compare with their credited rate, if they do."""
        if (term := self._yield_term) is None:
            return None
        return jnp.exp(-jnp.log(market.bonds[self.terms.index(term)]) / term) - 1

    def _index_levels(self, market: Market) -> tuple[Array, Array]:
        if self.index is None:
            return market.cash, market.cash
        require_choice("index", self.index, market.prices)
        return market.prices[self.index], market.total_returns[self.index]

    def start(self, market: Market) -> InsurerState:
        stocks = self.stock_share * self.assets
        return InsurerState(
            Bonds.ladder(self.assets - stocks, market.bonds[: self.bond_term]),
            Stocks(stocks, stocks),
            self.book.start(),
            jnp.zeros(()),
            market.bonds[0],
            *self._index_levels(market),
        )

    def step(self, state: InsurerState, year: Array, market: Market) -> tuple[InsurerState, CashFlows]:
        stepped = self.step_paths(on_every_path(state, 1), year, on_every_path(market, 1))
        closing, flows = jax.tree.map(lambda leaf: leaf[..., 0], stepped)
        return closing, flows

    def step_paths(
        self, state: InsurerState, year: Array, market: Market
    ) -> tuple[InsurerState, CashFlows]:
        # Written for a batch, because vmap would put the paths first and the short ladders last,
        # which leaves the processor's vector lanes idle.
        last, prices = year == self.years, market.bonds[: self.bond_term]
        policies, premiums = self.book.policies_and_premiums(state.accounts, year)
        # Gains on last year's sales are in the assets already, but count as this year's income.
        invested = state.bonds.book_value + state.stocks.book_value + premiums - state.sale_gains

        deposit = premiums / state.one_year_bond
        bonds, bond_cash, coupons = state.bonds.collect()
        price, total_return = self._index_levels(market)
        stock_value = state.stocks.market_value * price / state.index_price
        with_dividends = state.stocks.market_value * total_return / state.index_total_return
        stocks, realised = Stocks(stock_value, state.stocks.book_value).realise(
            jnp.where(last, 1.0, self.gain_realisation)
        )
        market_value = deposit + bond_cash + bonds.market_value(prices) + with_dividends

        dividends = with_dividends - stock_value
        income = deposit - premiums + coupons + dividends + realised + state.sale_gains
        book_return = jnp.where(invested > 0, income, 0.0) / jnp.where(invested > 0, invested, 1.0)
        accounts, shared = self.book.share_profit(
            state.accounts, year, book_return, self.participation, self._market_yield(market)
        )
        expenses = 0.0 if self.expenses is None else self.expenses.due(year, policies, premiums)
        outgo, other_result = shared.benefits + expenses, shared.surrender_gains - expenses

        after_benefits = market_value - outgo
        injection = jnp.maximum(shared.closing_reserves - after_benefits, 0.0)
        payout = jnp.maximum(income - shared.credited + other_result, 0.0) - injection
        payout = computed_once(jnp.where(last, after_benefits, payout))

        assets = computed_once(after_benefits - payout)
        new_term = jnp.clip(self.years - year, 1, self.bond_term)
        stocks, stock_gains = stocks.rebalance(self.stock_share * assets)
        bonds, bond_gains = bonds.rebalance(assets - stocks.market_value, prices, new_term)
        closing = InsurerState(
            bonds, stocks, accounts, stock_gains + bond_gains, prices[0], price, total_return
        )
        premiums = jnp.broadcast_to(premiums, payout.shape)
        profit = shared.in_force_profit + other_result
        return closing, CashFlows(payout, outgo, premiums, shared.bonuses, profit)
