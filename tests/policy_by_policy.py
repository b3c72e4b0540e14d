"""The insurer of docs/methods/insurer.md on one path, a policy and a bond at a time.

It is written from that page in plain Python, pools nothing, and shares no code with jaxesg. A company is
described as in tests/company_samples.py.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from types import SimpleNamespace

RULES = {"participation": 0.9, "stock_share": 0.0, "bond_term": 10, "gain_realisation": 0.2}
RULES |= {"index": "equity", "lapses": {}, "expenses": {}, "experience": {}}
RULES |= dict.fromkeys(("assets", "surplus_fund", "realise_gains", "dividends"))
POINT = {"product": "endowment", "mortality": "", "elapsed": 0, "bonus_reserve": 0.0, "fund_value": 0.0}
POINT |= {"fee": 0.0, "premium": None, "premium_term": None}
LAPSES = {"rate": 0.0, "sensitivity": 0.0, "yield_term": 10, "floor": 0, "cap": 1, "surrender_value": 1}
EXPENSES = {"per_policy": 0.0, "premium_share": 0.0, "inflation": 0.0, "indexed": False}
EXPERIENCE = {"factor": 1.0, "improvement": 0.0, "tables": None}
FUND = {"balance": 0.0, "target_rate": 0.0, "market_share": 0.0, "yield_term": 10, "max_stay": 8}
FUND |= {"emergency_share": 1.0, "technical_participation": 0.0}


def with_defaults(defaults, given):
    return SimpleNamespace(**defaults | {name: x for name, x in given.items() if x is not None})


@dataclass
class Prices:
    """The market at a year's end. `zcb` has the prices for terms 0, 1, ... of each class, or of ""."""

    zcb: dict
    retained: dict
    levels: dict
    total_returns: dict
    inflation: float

    def discount(self, rating, time):
        curve, whole = self.zcb[rating], math.floor(time)
        return curve[whole] * (curve[whole + 1] / curve[whole]) ** (time - whole)

    def zero_rate(self, term):
        return self.zcb[""][term] ** (-1 / term) - 1


class Policy:
    """A model point. Amounts are for one contract, and `count` of them are in force."""

    def __init__(self, point, company):
        vars(self).update(vars(with_defaults(POINT, point)))
        self.lapses = with_defaults(LAPSES, company.lapses.get(self.product, {}))
        self.expenses = with_defaults(EXPENSES, company.expenses.get(self.product, {}))
        self.experience = with_defaults(EXPERIENCE, company.experience.get(self.product, {}))
        self.pricing = company.mortality[self.mortality][self.entry_age :]
        self.expected = (self.experience.tables or company.mortality)[self.mortality][self.entry_age :]
        self.shares_profit = self.product in ("endowment", "annuity")
        self.end = self.term
        if self.product == "annuity":
            self.end = self.pricing.index(1) + 1 if 1 in self.pricing else len(self.pricing)
        if self.premium_term is None:
            self.premium_term = self.term
        net = 0.0
        if self.product != "unit-linked" and self.premium_term:
            benefits, annuity = self.values(0)
            net = benefits / annuity
        self.premium = net if self.premium is None else self.premium
        self.valuation_premium = min(self.premium, net)
        self.account, self.discretionary = self.bonus_reserve, 0.0
        self.reserve = self.reserve_at(self.elapsed)

    def survival_benefit(self, duration):
        """What a survivor is paid, that many years after entry."""
        if self.product == "annuity":
            return self.sum_assured if duration > self.term else 0.0
        return self.sum_assured if duration == self.term and self.product != "term" else 0.0

    @property
    def death_benefit(self):
        return 0.0 if self.product == "annuity" else self.sum_assured

    def values(self, duration):
        """The values of the benefits and of a premium of 1, on the pricing basis."""
        benefits, annuity, weight = 0.0, 0.0, 1.0
        for k in range(duration, self.end):
            annuity += weight * (k < self.premium_term)
            q, weight = self.pricing[k], weight / (1 + self.guaranteed_rate)
            benefits += weight * (q * self.death_benefit + (1 - q) * self.survival_benefit(k + 1))
            weight *= 1 - q
        return benefits, annuity

    def reserve_at(self, duration):
        if self.product == "unit-linked":
            return 0.0
        benefits, annuity = self.values(duration)
        reserve = benefits - self.valuation_premium * annuity
        return max(reserve, 0.0) if self.product == "term" else reserve

    @property
    def premium_due(self):
        return self.premium * (self.elapsed < self.premium_term)

    @property
    def balance(self):
        return self.reserve + self.valuation_premium * (self.elapsed < self.premium_term) + self.account

    @property
    def years_with_balance(self):
        years = range(self.elapsed, self.end) if self.shares_profit else ()
        return sum(self.values(duration)[0] > 0 for duration in years)

    def death_rate(self, year):
        q, basis = self.expected[self.elapsed], self.experience
        return 1.0 if q == 1 else min(basis.factor * q * (1 - basis.improvement) ** (year - 1), 1.0)

    def lapse_rate(self, year, bonus, now):
        lapses = self.lapses
        if self.elapsed >= self.term:
            return 0.0
        rates = lapses.rate if isinstance(lapses.rate, list) else [lapses.rate]
        rate = rates[min(year, len(rates)) - 1]
        if self.shares_profit:
            gap = now.zero_rate(lapses.yield_term) - self.guaranteed_rate - bonus
            rate += lapses.sensitivity * gap
        return min(max(rate, lapses.floor), lapses.cap)

    def step(self, year, bonus, now, fund_growth):
        """Move a year on. Returns the totals of the model point's payments and closing values."""
        costs, premium, lives = self.expenses, self.premium_due, self.count
        unit_cost = costs.per_policy * (1 + costs.inflation) ** (year - 1)
        unit_cost *= now.inflation if costs.indexed else 1
        flows = Counter(policies=lives, premiums=lives * premium)
        flows["expenses"] = lives * (unit_cost + costs.premium_share * premium)
        flows["credited"] = lives * self.balance * (self.guaranteed_rate + bonus)
        added = bonus * self.balance
        self.account = self.account * (1 + self.guaranteed_rate) + added
        self.discretionary = self.discretionary * (1 + self.guaranteed_rate) + added
        deaths = lives * self.death_rate(year)
        self.elapsed += 1
        self.reserve = self.reserve_at(self.elapsed)
        survivors, due = lives - deaths, self.survival_benefit(self.elapsed)
        lapsed = survivors * self.lapse_rate(year, bonus, now)
        surrendered = lapsed * self.lapses.surrender_value
        self.count = survivors - lapsed if self.elapsed < self.end else 0.0

        if self.product == "unit-linked":
            grown = (self.fund_value + premium) * fund_growth
            self.fund_value, leaving = grown * (1 - self.fee), lives - lapsed - self.count
            flows["guarantee_costs"] = leaving * max(self.sum_assured - self.fund_value, 0.0)
            flows["benefits"] = (leaving + surrendered) * self.fund_value + flows["guarantee_costs"]
            flows["funds"] = self.count * self.fund_value
            kept = lives * self.fee * grown + (lapsed - surrendered) * self.fund_value
            flows["company_cash"] = kept - flows["guarantee_costs"] - flows["expenses"]
            return flows

        share = due / (due + self.reserve) if due else 0.0
        accounts_paid = deaths + survivors * share + surrendered * (1 - share)
        flows["benefits"] = deaths * self.death_benefit + survivors * due + surrendered * self.reserve
        flows["benefits"] += accounts_paid * self.account
        flows["bonuses"] = accounts_paid * self.discretionary
        self.account *= 1 - share
        self.discretionary *= 1 - share
        flows["reserves"] = self.count * (self.reserve + self.account)
        flows["company_cash"] = -flows["benefits"] - flows["expenses"]
        return flows


@dataclass
class Bond:
    """One line. `payments` and `book` are by year from today, and `size` scales both."""

    rating: str
    payments: dict
    book: dict
    size: float = 1.0

    def market_value(self, year, now):
        later = ((due - year, amount) for due, amount in self.payments.items() if due > year)
        return self.size * sum(amount * now.zcb[self.rating][term] for term, amount in later)

    def book_value(self, year):
        return self.size * self.book.get(year, 0.0)


def par_bond(amount, term, rating, year, now):
    curve = now.zcb[rating]
    coupon = (1 - curve[term]) / sum(curve[1 : term + 1])
    payments = {year + k: coupon + (k == term) for k in range(1, term + 1)}
    return Bond(rating, payments, {year + k: 1.0 for k in range(term)}, amount)


def held_bond(today, nominal, coupon, maturity, book_value, rating="", market_value=None):
    """The bond, and the deposit of what goes to year 0, which takes the accrued interest."""
    dates = [maturity - k for k in range(math.ceil(maturity))]
    values = [nominal * (coupon + (date == maturity)) * today.discount(rating, date) for date in dates]
    factor = 1.0 if market_value is None else market_value / sum(values)

    def year_ends(date):
        whole = math.floor(date)
        return [(whole, whole + 1 - date), (whole + 1, date - whole)]

    payments, book = defaultdict(float), defaultdict(float)
    for date, worth in zip(dates, values, strict=True):
        for year, share in year_ends(date):
            payments[year] += factor * share * worth / today.zcb[rating][year]
    deposit_book = factor * nominal * coupon * (math.ceil(maturity) - maturity)
    for end, share in year_ends(maturity):
        deposit_book += share * book_value * (end == 0)
        for year in range(end):
            book[year] += share * (book_value + (factor * nominal - book_value) * year / end)
    deposit = Bond("", {1: payments.pop(0, 0.0) / today.zcb[""][1]}, {0: deposit_book})
    return Bond(rating, payments, book), deposit


class SurplusFund:
    """`amounts` has what is left of each year's allocation, the oldest first."""

    def __init__(self, rules):
        vars(self).update(vars(with_defaults(FUND, rules)))
        given, stay = self.balance, self.max_stay
        latest_first = given if isinstance(given, list) else [given / stay] * stay
        self.amounts = [0.0] * (stay - len(latest_first)) + latest_first[::-1]

    def take(self, amount):
        for k, held in enumerate(self.amounts):
            self.amounts[k] -= min(held, amount)
            amount -= min(held, amount)

    def declare(self, policies, book_return, participation, now, last, seen):
        """The bonus rate of each policy."""
        balances = [policy.count * policy.balance for policy in policies]
        guaranteed = sum(b * p.guaranteed_rate for b, p in zip(balances, policies, strict=True))
        earned = book_return * (sum(balances) + sum(self.amounts))
        self.amounts.append(max(participation * earned - guaranteed, 0.0))
        seen["emergency"] += earned < guaranteed and sum(self.amounts) > 0
        self.take(self.emergency_share * max(guaranteed - earned, 0.0))

        target = self.target_rate + self.market_share * now.zero_rate(self.yield_term)
        rates = [max(target - policy.guaranteed_rate, 0.0) for policy in policies]
        wanted = sum(rate * balance for rate, balance in zip(rates, balances, strict=True))
        paid = min(wanted, sum(self.amounts))
        seen["bonuses cut"] += 0 < paid < wanted
        rates = [rate * paid / wanted if wanted else 0.0 for rate in rates]
        self.take(paid)
        if sum(balances) > 0:
            excess = sum(self.amounts) if last else self.amounts[0]
            seen["stay ended"] += excess > 0 and not last
            rates = [rate + excess / sum(balances) for rate in rates]
            self.take(excess)
        oldest = self.amounts.pop(0)
        self.amounts[0] += oldest
        return rates


class Company:
    """`seen` counts the branches of the rules that were taken, so that tests can show their reach."""

    def __init__(self, description, today):
        self.rules = rules = with_defaults(RULES, description)
        self.policies = [Policy(point, rules) for point in rules.model_points]
        self.years = max(policy.end - policy.elapsed for policy in self.policies)
        self.sharing_years = max(policy.years_with_balance for policy in self.policies)
        self.fund = None if rules.surplus_fund is None else SurplusFund(rules.surplus_fund)
        self.dividends = rules.dividends or ("market" if rules.assets is None else "book")
        self.sale_gains, self.seen = 0.0, Counter()

        assets = rules.assets
        if assets is None:
            total, longest = self.provisions + rules.initial_equity, min(rules.bond_term, self.years)
            each = total * (1 - rules.stock_share) / longest
            self.bonds = [par_bond(each, term, "", 0, today) for term in range(1, longest + 1)]
            assets = {"holdings": {rules.index: {"market_value": rules.stock_share * total}}}
        else:
            self.bonds = [part for line in assets.get("bonds", []) for part in held_bond(today, **line)]
        self.cash, self.credit_mix = assets.get("cash", 0.0), assets.get("credit_mix", {})
        total = self.cash + sum(bond.market_value(0, today) for bond in self.bonds)
        total += sum(own["market_value"] for own in assets.get("holdings", {}).values())
        self.cash_target, self.holdings = assets.get("cash_target", self.cash / total), {}
        for name, own in assets.get("holdings", {}).items():
            worth = own["market_value"]
            defaults = {"book_value": worth, "target": worth / total, "band": 0.0}
            self.holdings[name] = with_defaults(defaults, own)
        self.assets = total + sum(policy.count * policy.fund_value for policy in self.policies)

    @property
    def provisions(self):
        reserves = sum(policy.count * (policy.reserve + policy.account) for policy in self.policies)
        return reserves + (sum(self.fund.amounts) if self.fund else 0.0)

    def book_value(self, year):
        bonds = sum(bond.book_value(year) for bond in self.bonds)
        return self.cash + bonds + sum(holding.book_value for holding in self.holdings.values())

    def market_value(self, year, now):
        bonds = sum(bond.market_value(year, now) for bond in self.bonds)
        return self.cash + bonds + sum(holding.market_value for holding in self.holdings.values())

    def collect(self, year, before, now):
        self.cash /= before.zcb[""][1]
        for bond in self.bonds:
            if bond.rating:
                bond.size *= now.retained[bond.rating] / before.retained[bond.rating]
            self.cash += bond.size * bond.payments.get(year, 0.0)
        for name, holding in self.holdings.items():
            with_dividends = holding.market_value * now.total_returns[name] / before.total_returns[name]
            holding.market_value *= now.levels[name] / before.levels[name]
            self.cash += with_dividends - holding.market_value

    def realise(self, year, invested, sharing):
        for holding in self.holdings.values():
            holding.book_value = min(holding.book_value, holding.market_value)
        gains = sum(holding.market_value - holding.book_value for holding in self.holdings.values())
        share = self.rules.gain_realisation
        if self.rules.realise_gains is not None and gains > 0:
            rule = with_defaults({"book_return": -math.inf, "limit": 1.0}, self.rules.realise_gains)
            balances = sum(policy.count * policy.balance for policy in sharing)
            interest = sum(policy.count * policy.balance * policy.guaranteed_rate for policy in sharing)
            wanted = max(interest / balances if balances else 0.0, rule.book_return)
            needed = ((1 + wanted) * invested - self.book_value(year)) / gains
            self.seen["gains raised"] += share < needed < rule.limit
            self.seen["gains limited"] += needed > rule.limit
            share = max(share, min(needed, rule.limit))
        for holding in self.holdings.values():
            gain = holding.market_value - holding.book_value
            holding.book_value += gain if year in (self.years, self.sharing_years) else share * gain

    def declare(self, year, sharing, book_return, now):
        share = self.rules.participation
        if self.fund is None:
            return [max(share * book_return - policy.guaranteed_rate, 0.0) for policy in sharing]
        if year > self.sharing_years:
            return [0.0] * len(sharing)
        return self.fund.declare(sharing, book_return, share, now, year == self.sharing_years, self.seen)

    def dividend(self, year, profit, opening_equity, opening_provisions, worth):
        if year == self.years:
            return worth
        if self.dividends == "market":
            self.seen["injection"] += self.provisions > worth
            return max(profit, 0.0) - max(self.provisions - worth, 0.0)
        fall = max(1 - self.provisions / opening_provisions, 0.0) if opening_provisions > 0 else 0.0
        self.seen["loss"] += profit < 0
        return min(profit + fall * opening_equity, worth)

    def rebalance(self, year, now):
        total, self.sale_gains, wanted = self.market_value(year, now), 0.0, {}
        for name, own in self.holdings.items():
            low, high = (own.target - own.band) * total, (own.target + own.band) * total
            self.seen["within band"] += low < own.market_value < high
            wanted[name] = min(max(own.market_value, low), high)
        claimed = sum(wanted.values()) + self.cash_target * total
        scale = total / claimed if claimed > max(total, 0) else 1.0
        self.seen["scaled down"] += scale < 1
        self.cash = scale * self.cash_target * total
        for name, holding in self.holdings.items():
            bought = scale * wanted[name] - holding.market_value
            sold = -bought / holding.market_value if bought < 0 < holding.market_value else 0.0
            self.sale_gains += sold * (holding.market_value - holding.book_value)
            holding.book_value += max(bought, 0.0) - sold * holding.book_value
            holding.market_value += bought

        held = sum(bond.market_value(year, now) for bond in self.bonds)
        bought = total - scale * claimed - held
        if bought < 0 < held:
            self.seen["bonds sold"] += 1
            for bond in self.bonds:
                self.sale_gains -= bought / held * (bond.market_value(year, now) - bond.book_value(year))
                bond.size *= 1 + bought / held
        else:
            self.seen["bonds bought"] += 1
            term = min(self.rules.bond_term, self.years - year)
            for rating, share in (self.credit_mix | {"": 1 - sum(self.credit_mix.values())}).items():
                self.bonds.append(par_bond(share * bought, term, rating, year, now))

    def step(self, year, before, now):
        """The year's totals, and those of each product."""
        in_force = [policy for policy in self.policies if policy.elapsed < policy.end]
        sharing = [policy for policy in in_force if policy.shares_profit]
        opening_provisions = self.provisions
        opening_equity = self.book_value(year - 1) - self.sale_gains - opening_provisions
        self.cash += sum(p.count * p.premium_due for p in in_force if p.product != "unit-linked")
        invested = self.book_value(year - 1) - self.sale_gains
        self.collect(year, before, now)
        self.realise(year, invested, sharing)
        income = self.book_value(year) - invested
        book_return = (
            income / invested if invested > max(1e-9 * self.market_value(year, now), 0) else 0.0
        )

        opening_fund = sum(self.fund.amounts) if self.fund else 0.0
        bonuses = dict(zip(sharing, self.declare(year, sharing, book_return, now), strict=True))
        products, totals, index = defaultdict(Counter), Counter(), self.rules.index
        growth = now.total_returns[index] / before.total_returns[index]
        for policy in in_force:
            flows = policy.step(year, bonuses.get(policy, 0.0), now, growth)
            products[policy.product].update(flows)
            totals.update(flows)
        self.cash += totals["company_cash"]

        def profit():
            return self.book_value(year) - self.provisions - opening_equity

        if self.fund and year < self.sharing_years:
            technical = profit() - income + totals["credited"] + sum(self.fund.amounts) - opening_fund
            self.seen["technical gain"] += technical > 0
            self.fund.amounts[-1] += self.fund.technical_participation * max(technical, 0.0)
        totals.update(income=income, book_return=book_return, profit=profit())
        worth = self.market_value(year, now)
        totals["shareholders"] = self.dividend(year, profit(), opening_equity, opening_provisions, worth)
        self.cash -= totals["shareholders"]
        totals.update(provisions=self.provisions, market_value=worth - totals["shareholders"])
        totals["surplus_fund"] = sum(self.fund.amounts) if self.fund else 0.0
        if year < self.years:
            self.rebalance(year, now)
        return totals, products


def project_company(description, path):
    """The company at the end, and each year's result of `Company.step`, along a list of `Prices`."""
    company = Company(description, path[0])
    years = [company.step(year, path[year - 1], path[year]) for year in range(1, company.years + 1)]
    return company, years
