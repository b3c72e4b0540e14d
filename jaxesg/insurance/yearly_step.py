"""A year of the insurer: earn, declare, pay and invest. See docs/methods/insurer.md.

It is written for a batch, with the paths on the last axis. vmap would put the paths first and the short
ladders last, which leaves the processor's vector lanes idle.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxesg.insurance.business import ByProduct, open_product, step_products
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.liability import CashFlows, ProductFlows, Statement
from jaxesg.insurance.portfolio import Portfolio, PortfolioState
from jaxesg.insurance.product import AbstractProduct, Balances, Declaration
from jaxesg.insurance.rows import added, as_row, computed_once, ratio
from jaxesg.insurance.rules import AbstractRule, Situation
from jaxesg.insurance.surplus_fund import SurplusFund, declare_from_fund, settle_fund
from jaxesg.insurance.year import Year
from jaxesg.simulation.stepper import State

# A book value below this share of the market value is what rounding leaves once all is paid out.
_ROUNDING = 1e-9


class Company(NamedTuple):
    """The pieces of an insurer."""

    products: dict[str, AbstractProduct]
    expenses: ByProduct[Expenses]
    portfolio: Portfolio
    surplus_fund: SurplusFund | None
    rules: tuple[AbstractRule, ...]
    participation: Array
    gain_realisation: Array

    @property
    def last_bonus_year(self) -> int:
        """The last year in which any product has a balance to credit."""
        return max(product.bonus_years for product in self.products.values())


class InsurerState(NamedTuple):
    """The balance sheet after rebalancing, and the price at which the next premiums are deposited."""

    portfolio: PortfolioState
    products: dict[str, State]
    reserves: Array
    surplus_fund: Array | None
    one_year_bond: Array

    @property
    def fund(self) -> Array:
        """The amount in the surplus fund."""
        return jnp.zeros(()) if self.surplus_fund is None else self.surplus_fund[-1]


def yearly_step(
    company: Company, state: InsurerState, year: Year
) -> tuple[InsurerState, CashFlows, Statement]:
    """The state at the year's end, its payments, and their detail."""
    fund, due, last_bonus = company.surplus_fund, state.surplus_fund, company.last_bonus_year
    openings = {n: open_product(own, state.products[n], year) for n, own in company.products.items()}
    premiums = added(own.premiums - own.to_funds for own in openings.values())
    balances = Balances(tuple(pair for own in openings.values() for pair in own.balances))
    assets, situation = _earn(company, state, year, premiums, balances)
    any_left = situation.invested > _ROUNDING * situation.assets
    book_return = ratio(situation.income, jnp.where(any_left, situation.invested, 0.0))

    declaration = Declaration(company.participation * book_return)
    if fund is not None and due is not None:
        declaration, during = declare_from_fund(
            fund, due, year, balances, book_return, company.participation, last_bonus
        )
    for rule in company.rules:
        declaration = rule.declare(declaration, situation)
    bonus = balances.interest(declaration.bonus)

    business = step_products(
        company.products, company.expenses, state.products, openings, year, declaration
    )
    flows = ProductFlows(*map(added, zip(*business.flows.values(), strict=True)))
    outgo = flows.benefits + flows.expenses - business.from_funds
    result = premiums - outgo - (flows.reserves - state.reserves)
    if fund is not None and due is not None:
        technical = jnp.where(year.number < last_bonus, result + business.interest, 0.0)
        due = settle_fund(fund, due, during, bonus, technical)
    closing = InsurerState(assets, business.states, flows.reserves, due, year.bonds()[0])
    profit = situation.income + result - (closing.fund - state.fund)

    situation = situation._replace(
        assets=situation.assets - outgo, provisions=closing.reserves + closing.fund
    )
    assets, dividend, whole = _pay_and_invest(company, assets, profit, situation)
    backing = situation.opening_provisions + premiums
    in_force = (
        profit - situation.income + book_return * backing + _shortfall(company, balances, book_return)
    )
    accounts = {
        "income": situation.income,
        "book_return": book_return,
        "declared_rate": declaration.bonus(jnp.zeros((1, 1)))[0],
        "bonus_credited": bonus,
        "profit": profit,
        "surplus_fund": closing.fund,
        "provisions": situation.provisions,
        "book_value": company.portfolio.book_value(assets) + assets.sale_gains,
        "market_value": whole,
    }
    for name, value in company.portfolio.market_values(assets, year).items():
        accounts[f"market_value_{name}"] = value
    return (
        closing._replace(portfolio=assets),
        CashFlows(dividend, flows.benefits + flows.expenses, flows.premiums, flows.bonuses, in_force),
        Statement(business.flows, {n: jnp.broadcast_to(x, whole.shape) for n, x in accounts.items()}),
    )


def _earn(
    company: Company, state: InsurerState, year: Year, premiums: Array, balances: Balances
) -> tuple[PortfolioState, Situation]:
    """The assets at the year's end, once their payments are collected and any gains booked."""
    portfolio, provisions = company.portfolio, state.reserves + state.fund
    book_value, deposit = portfolio.book_value(state.portfolio), premiums / state.one_year_bond
    assets, cash, income = portfolio.collect(state.portfolio, year)
    income += deposit - premiums
    write_downs, everything = (portfolio.realise(assets, jnp.asarray(x))[1] for x in (0.0, 1.0))
    situation = Situation(
        year,
        balances,
        invested=book_value + premiums,
        income=income + write_downs,
        unrealised_gains=everything - write_downs,
        assets=deposit + cash + added(portfolio.market_values(assets, year).values()),
        provisions=provisions,
        opening_provisions=provisions,
        opening_equity=book_value - provisions,
    )
    share = company.gain_realisation
    for rule in company.rules:
        share = rule.realise(share, situation)
    closing = (year.number == year.last) | (year.number == company.last_bonus_year)
    assets, realised = portfolio.realise(assets, jnp.where(closing, 1.0, share))
    return assets, situation._replace(income=income + realised, unrealised_gains=everything - realised)


def _pay_and_invest(
    company: Company, assets: PortfolioState, profit: Array, situation: Situation
) -> tuple[PortfolioState, Array, Array]:
    """The rebalanced assets, the dividend, and the market value after it."""
    year, dividend = situation.year, profit
    for rule in company.rules:
        dividend = rule.pay(dividend, situation)
    dividend = computed_once(jnp.where(year.number == year.last, situation.assets, dividend))
    whole, targets = computed_once(situation.assets - dividend), company.portfolio.target_weights(assets)
    for rule in company.rules:
        targets = rule.allocate(targets, situation._replace(assets=whole))
    return company.portfolio.rebalance(assets, whole, targets, year), dividend, whole


def _shortfall(company: Company, balances: Balances, book_return: Array) -> Array:
    """What the guarantees cost beyond the book return. Zheng's (5.27) leaves it to the capital."""
    least = as_row(jnp.maximum(book_return, company.participation * book_return))
    return balances.interest(lambda rate: jnp.maximum(rate, least)) - book_return * balances.total
