"""The standard formula for a company without options, written from the law and without jaxesg.

Such a company pays no future bonuses, its lapses ignore the market, and its unit-linked policies have no
guarantee. Every payment is then linear in a traded price, so its value is that on the forward curve.
Articles are those of Delegated Regulation (EU) 2015/35, as amended by Regulation (EU) 2026/269.
Companies are described as in tests/company_samples.py, and the contracts follow docs/methods/insurer.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

LIQUID = np.arange(1.0, 21)
YEARS = np.arange(121.0)
# Articles 166 and 167, in percent for 1 to 20 years: today's relative shocks, and s and b from 2027.
UP = [70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26]
DOWN = [75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29]
S_UP = [61, 53, 49, 46, 45, 41, 37, 34, 32, 30, 30, 30, 30, 29, 28, 28, 27, 26, 26, 25]
S_DOWN = [58, 51, 44, 40, 40, 38, 37, 38, 39, 40, 41, 42, 43, 44, 45, 47, 48, 49, 49, 50]
# In basis points.
B_UP = [214, 186, 172, 161, 158, 144, 130, 119, 112, 105, 105, 105, 105, 102, 98, 98, 95, 91, 91, 88]
B_DOWN = [116, 99, 83, 74, 71, 67, 63, 62, 61, 61, 60, 60, 59, 58, 57, 56, 55, 54, 52, 50]
# Article 176, by credit quality step: a and b in percent, for durations to 5, 10, 15, 20 and beyond.
SPREAD = {
    1: [(0, 1.1), (5.5, 0.6), (8.5, 0.5), (11, 0.5), (13.5, 0.5)],
    2: [(0, 1.4), (7, 0.7), (10.5, 0.5), (13, 0.5), (15.5, 0.5)],
    3: [(0, 2.5), (12.5, 1.5), (20, 1), (25, 1), (30, 0.5)],
    "unrated": [(0, 3), (15, 1.7), (23.5, 1.2), (29.5, 1.2), (35.5, 0.5)],
}
LIFE_STRESSES = (
    "mortality",
    "longevity",
    "expense",
    "catastrophe",
    "lapse_up",
    "lapse_down",
    "mass_lapse",
)


class Market(NamedTuple):
    """Par swap rates for 1 to 20 years, flat continuous spreads, and annual break-even inflation."""

    regime: str
    swaps: np.ndarray
    ufr: float
    alpha: float
    adjustment: float
    spreads: dict
    break_even: float

    def discounts(self, times, shock=None, adjusted=True):
        curve = _curve_2016 if self.regime == "2016" else _curve_2027
        return curve(self, np.asarray(times, float), shock, self.adjustment * adjusted)


def _zero_rates(swaps):
    prices = []
    for rate in swaps:
        prices.append((1 - rate * sum(prices)) / (1 + rate))
    return np.array(prices) ** (-1 / LIQUID) - 1


def _smith_wilson(market, rates, times):
    """The annual zero rates at positive `times`, from those of the liquid years."""

    def wilson(t):
        low, high = np.minimum.outer(t, LIQUID), np.maximum.outer(t, LIQUID)
        return market.alpha * low - np.exp(-market.alpha * high) * np.sinh(market.alpha * low)

    weights = np.linalg.solve(wilson(LIQUID), ((1 + market.ufr) / (1 + rates)) ** LIQUID - 1)
    return (1 + market.ufr) * (1 + wilson(times) @ weights) ** (-1 / times) - 1


def _curve_2016(market, times, shock, adjustment):
    later, zeros = np.maximum(times, 1e-3), _zero_rates(market.swaps)
    basic, rates = _smith_wilson(market, zeros, later), _smith_wilson(market, zeros + adjustment, later)
    if shock == "up":
        rates += np.maximum(np.interp(times, [*LIQUID, 90], [*UP, 20]) / 100 * basic, 0.01)
    elif shock == "down":
        rates -= np.interp(times, [*LIQUID, 90], [*DOWN, 20]) / 100 * np.maximum(basic, 0)
    return (1 + rates) ** -times


def _curve_2027(market, times, shock, adjustment):
    """The last liquid forward rate has all its weight at 20 years. Until then it is log-linear."""
    zeros, ufr = _zero_rates(market.swaps), market.ufr
    if shock == "up":
        zeros, ufr = zeros * (1 + np.array(S_UP) / 100) + np.array(B_UP) / 1e4, ufr + 0.0015
    elif shock == "down":
        zeros, ufr = zeros * (1 - np.array(S_DOWN) / 100) - np.array(B_DOWN) / 1e4, ufr - 0.0015
    liquid = LIQUID * np.log((1 + zeros) * (1 + adjustment))
    last_forward, ultimate, beyond = (
        liquid[-1] - liquid[-2],
        math.log(1 + ufr),
        np.maximum(times - 20, 0),
    )
    fading = (last_forward - ultimate) * (1 - np.exp(-market.alpha * beyond)) / market.alpha
    exponents = np.interp(times, [0, *LIQUID], [0, *liquid]) + ultimate * beyond + fading
    if shock == "down":
        exponents = np.maximum(
            exponents, times * np.log1p(np.interp(times, [7, 20], [-0.0125, -0.00893]))
        )
    return np.exp(-exponents)


class Contract:
    """One policy of a model point. Lists run over the years from today."""

    def __init__(self, point, company):
        self.point, self.product = point, point["product"]
        self.lapses = company["lapses"].get(self.product, {"rate": 0.0})
        self.expenses = company["expenses"].get(self.product, {})
        table = company["mortality"][point.get("mortality", "")][point["entry_age"] :]
        term, elapsed, self.assured = point["term"], point["elapsed"], point["sum_assured"]
        annuity, growth = self.product == "annuity", 1 + point["guaranteed_rate"]
        length = len(table) if annuity else term
        self.years, self.deferment = length - elapsed, term - elapsed

        self.on_death = 0 if annuity else self.assured
        pays = {"annuity": range(term, length), "endowment": [term - 1]}.get(self.product, [])
        on_survival = [self.assured * (k in pays) for k in range(length)]
        benefits, premiums = np.zeros((2, length + 1))
        for k in reversed(range(length)):
            q = table[k]
            benefits[k] = (q * self.on_death + (1 - q) * (on_survival[k] + benefits[k + 1])) / growth
            premiums[k] = (k < term) + (1 - q) * premiums[k + 1] / growth
        net = benefits[0] / premiums[0] if term else 0.0
        gross = point.get("premium", net)
        self.reserves = (benefits - min(gross, net) * premiums)[elapsed:]
        if self.product == "term":
            self.reserves = np.maximum(self.reserves, 0)
        self.premiums = [gross * (k < term) for k in range(elapsed, length)]
        self.on_survival = on_survival[elapsed:]

        own = company["experience"].get(self.product, {})
        trend = own.get("factor", 1) * (1 - own.get("improvement", 0)) ** np.arange(self.years)
        rates = np.array(table[elapsed:length])
        self.deaths = np.where(rates == 1, 1, np.minimum(trend * rates, 1))
        by_year = np.ravel(self.lapses["rate"])
        self.lapse_rates = np.array(
            [by_year[min(t, len(by_year) - 1)] * (t + 1 < self.deferment) for t in range(self.years)]
        )
        staying = (1 - self.deaths) * (1 - self.lapse_rates)
        self.in_force = point["count"] * np.append(1, np.cumprod(staying[:-1]))

    def payments(self, discounts, fund_factor=1.0):
        """What is paid on death and on survival in each year, and the account at each date from 0."""
        on_death, on_survival = [], []
        if self.product == "unit-linked":
            funds = [self.point["fund_value"] * fund_factor]
            for t, premium in enumerate(self.premiums):
                growth = discounts[t] / discounts[t + 1] * (1 - self.point["fee"])
                funds.append((funds[-1] + premium) * growth)
            return funds[1:], [0] * (self.years - 1) + funds[-1:], funds
        bonuses = [self.point.get("bonus_reserve", 0.0)]
        for t, benefit in enumerate(self.on_survival):
            grown = bonuses[-1] * (1 + self.point["guaranteed_rate"])
            share = benefit and benefit / (benefit + self.reserves[t + 1])
            on_death.append(self.on_death + grown)
            on_survival.append(benefit + share * grown)
            bonuses.append((1 - share) * grown)
        return on_death, on_survival, self.reserves + bonuses

    def costs(self, break_even, stressed_from=None):
        """The expenses of each year."""
        years, inflation = np.arange(self.years), self.expenses.get("inflation", 0)
        unit = self.expenses.get("per_policy", 0) * (1 + inflation) ** years
        if self.expenses.get("indexed"):
            unit *= (1 + break_even) ** (years + 1)
        on_premiums = self.expenses.get("premium_share", 0) * np.array(self.premiums)
        if stressed_from is None:
            return unit + on_premiums
        faster = ((1.01 + inflation) / (1 + inflation)) ** (years - stressed_from)
        return 1.1 * (unit * faster + on_premiums)

    def best_estimate(self, discounts, break_even, start=0, stress=None, fund_factor=1.0):
        """That at the date `start`, under a life stress that begins then (articles 137 to 143)."""
        deaths, lapses = self.deaths.copy(), self.lapse_rates
        if stress in ("mortality", "longevity"):
            factor = 1.15 if stress == "mortality" else 0.8
            deaths = np.where(deaths == 1, 1, np.minimum(factor * deaths, 1))
        elif stress == "catastrophe":
            deaths[start] = min(deaths[start] + 0.0015, 1)
        elif stress == "lapse_up":
            lapses = np.minimum(1.5 * lapses, 1)
        elif stress == "lapse_down":
            lapses = np.maximum(0.5 * lapses, lapses - 0.2)
        costs = self.costs(break_even, start if stress == "expense" else None)
        on_death, on_survival, accounts = self.payments(discounts, fund_factor)
        surrender = self.lapses.get("surrender_value", 1.0) * np.array(accounts)

        value = 0.0
        for t in reversed(range(start, self.years)):
            later = lapses[t] * surrender[t + 1] + (1 - lapses[t]) * value
            due = costs[t] + deaths[t] * on_death[t] + (1 - deaths[t]) * (on_survival[t] + later)
            value = due * discounts[t + 1] / discounts[t] - self.premiums[t]
        if stress == "mass_lapse" and start < self.deferment:
            return 0.6 * value + 0.4 * surrender[start]
        return value


def life_losses(contracts, market, start=0):
    """For each life stress at the date `start`, the rise in the best estimate of each point in force."""
    basis = market.discounts(YEARS), market.break_even, start
    running = [contract for contract in contracts if start < contract.years]
    base = np.array([contract.best_estimate(*basis) for contract in running])
    counts = np.array([contract.in_force[start] for contract in running])
    return {
        stress: counts * ([contract.best_estimate(*basis, stress) for contract in running] - base)
        for stress in LIFE_STRESSES
    }


def life_charges(contracts, market, start=0):
    losses = life_losses(contracts, market, start)
    charges = {stress: np.maximum(each, 0).sum() for stress, each in losses.items()}
    charges["lapse"] = max(charges["lapse_up"], charges["lapse_down"], charges["mass_lapse"])
    m, n, e, s, c = (
        charges[key] for key in ("mortality", "longevity", "expense", "lapse", "catastrophe")
    )
    pairs = 0.25 * (m * (e + c - n) + n * (e + s) + c * (e + s)) + 0.5 * e * s  # article 136
    return charges | {"total": math.sqrt(m**2 + n**2 + e**2 + s**2 + c**2 + 2 * pairs)}


def _bond_payments(bond):
    times = bond["maturity"] - np.arange(math.ceil(bond["maturity"]))
    return times, bond["nominal"] * (bond["coupon"] + (times == bond["maturity"]))


def bond_value(bond, market, shock=None):
    """On the basic curve, since the volatility adjustment is for liabilities alone."""
    times, payments = _bond_payments(bond)
    risky = payments * np.exp(-market.spreads.get(bond.get("rating"), 0) * times)
    before, after = (risky @ market.discounts(times, each, adjusted=False) for each in (None, shock))
    return bond.get("market_value", before) * after / before


def spread_loss(bond, market, step):
    (times, payments), price = _bond_payments(bond), bond_value(bond, market)
    own_yield = brentq(lambda rate: payments @ (1 + rate) ** -times - price, -0.5, 1, xtol=1e-14)
    duration = max((times * payments) @ (1 + own_yield) ** -(times + 1) / price, 1)
    band = min(math.ceil(duration / 5) - 1, 4)
    a, b = SPREAD[step][band]
    return price * min((a + b * (duration - 5 * band)) / 100, 1)


def own_funds(company, contracts, market, shock=None, levels=None):
    """Assets less the best estimate, after a shock to rates or with some indices' `levels` scaled."""
    assets, levels = company["assets"], levels or {}
    fund_factor, discounts = levels.get("equity", 1), market.discounts(YEARS, shock)
    held = assets["cash"] + sum(bond_value(bond, market, shock) for bond in assets["bonds"])
    held += sum(own["market_value"] * levels.get(name, 1) for name, own in assets["holdings"].items())
    for contract in contracts:
        owed = contract.best_estimate(discounts, market.break_even, fund_factor=fund_factor)
        held += contract.point["count"] * (contract.point.get("fund_value", 0) * fund_factor - owed)
    return held


def market_charges(company, contracts, market, inputs):
    def fall(**stress):
        before = own_funds(company, contracts, market)
        return max(before - own_funds(company, contracts, market, **stress), 0)

    corridor = 0.10 if market.regime == "2016" else 0.13
    symmetric = min(max(inputs["symmetric_adjustment"], -corridor), corridor)
    holdings, steps = company["assets"]["holdings"], inputs["credit_steps"]
    types = {name: own.get("type", 1) for name, own in holdings.items() if name != "property"}
    first, second = (
        fall(levels={name: 1 - size - symmetric for name in types if types[name] == kind})
        for kind, size in ((1, 0.39), (2, 0.49))
    )
    rated = [bond for bond in company["assets"]["bonds"] if "rating" in bond]
    up, down = fall(shock="up"), fall(shock="down")
    i, e, p = (
        max(up, down),
        math.sqrt(first**2 + second**2 + 1.5 * first * second),
        fall(levels={"property": 0.75}),
    )
    s = sum(spread_loss(bond, market, steps[bond["rating"]]) for bond in rated)
    k, x = inputs["concentration"], inputs["currency"]
    a, b = (0, 0) if up > down else (0.5, 0.5 if market.regime == "2016" else 0.25)  # article 164
    pairs = i * (a * (e + p) + b * s) + 0.75 * e * (p + s) + 0.5 * p * s + 0.25 * x * (i + e + p + s)
    return {
        "interest_up": up,
        "interest_down": down,
        "interest": i,
        "equity_type_1": first,
        "equity_type_2": second,
        "equity": e,
        "property": p,
        "spread": s,
        "total": math.sqrt(i**2 + e**2 + p**2 + s**2 + k**2 + x**2 + 2 * pairs),
    }


class Volumes(NamedTuple):
    """At some date: best estimates by product, and the next year's premiums and unit-linked expenses."""

    best_estimates: dict
    premiums: float
    unit_linked_expenses: float
    capital_at_risk: float


def volumes(contracts, market, start=0):
    discounts, owed = (
        market.discounts(YEARS),
        dict.fromkeys(("endowment", "term", "annuity", "unit-linked"), 0),
    )
    premiums = expenses = at_risk = 0
    for contract in (contract for contract in contracts if start < contract.years):
        count, each = (
            contract.in_force[start],
            contract.best_estimate(discounts, market.break_even, start),
        )
        owed[contract.product] += count * each
        if contract.product == "unit-linked":
            expenses += count * contract.costs(market.break_even)[start]
        else:
            premiums += count * contract.premiums[start]
        point = contract.point
        on_death = contract.on_death + point.get("bonus_reserve", 0) + point.get("fund_value", 0)
        at_risk += count * max(on_death - each, 0)
    return Volumes(owed, premiums, expenses, at_risk)


def operational(bscr, now, last_year, year_before):
    """Article 204, from the `Volumes` of three successive dates."""
    provisions = sum(owed for product, owed in now.best_estimates.items() if product != "unit-linked")
    premiums = last_year.premiums + max(last_year.premiums - 1.2 * year_before.premiums, 0)
    return (
        min(0.3 * bscr, max(0.04 * premiums, 0.0045 * provisions)) + last_year.unit_linked_expenses / 4
    )


def run_off(contracts, market):
    """The SCR of life and operational risk at each date (article 38). Past years are like the first.

    It has no volatility adjustment (EIOPA's guidelines on long-term guarantee measures, guideline 2).
    """
    basic, dates = market._replace(adjustment=0.0), range(max(each.years for each in contracts))
    sizes, scrs = [volumes(contracts, basic, start) for start in dates], []
    for start in dates:
        life = life_charges(contracts, basic, start)["total"]
        scrs.append(life + operational(life, *(sizes[max(start - back, 0)] for back in range(3))))
    return np.array(scrs)


def risk_margin(scrs, market):
    """Articles 37 and 39."""
    dates = np.arange(len(scrs))
    cost = 0.06 if market.regime == "2016" else 0.0475 * np.maximum(0.96**dates, 0.5)
    return (cost * scrs) @ market.discounts(dates + 1, adjusted=False)
