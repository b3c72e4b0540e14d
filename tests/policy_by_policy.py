"""The insurer of docs/methods/insurer.md in plain NumPy, with one account for each model point."""

from types import SimpleNamespace

import numpy as np

from jaxesg.insurance.schedule import schedule


def par_bond(nominal, term, prices, year):
    """Its nominal, coupon rate and year of maturity."""
    return nominal, (1 - prices[term - 1]) / prices[:term].sum(), year + term


def bond_values(bonds, prices, year):
    market = sum(n * (c * prices[: due - year].sum() + prices[due - year - 1]) for n, c, due in bonds)
    return market, sum(n for n, _, _ in bonds)


def run_off(points, mortality):
    future = schedule(points, "endowment", mortality)
    lives = future.lives()
    return SimpleNamespace(**future._asdict(), lives=lives, exits=lives * (1 - future.staying))


def project_policies(points, mortality, curves, index, rules, lapses, expenses):
    """Rows of shareholders, benefits, premiums and bonuses by year, for an index with no dividends.

    `curves` holds the zero-coupon prices for terms 1, 2, ... at each year.
    """
    future, guarantee = run_off(points, mortality), points.guaranteed_rate
    lives, bonus, years = points.count, points.bonus_reserve, len(future.lives)
    assets = lives @ (future.opening_reserve[0] + bonus) + rules["initial_equity"]
    stocks = stocks_at_cost = rules["stock_share"] * assets
    longest = rules["bond_term"]
    bonds = [par_bond((assets - stocks) / longest, k + 1, curves[0], 0) for k in range(longest)]
    sale_gains, flows = 0.0, []
    for year in range(1, years + 1):
        prices, premiums = curves[year], lives @ future.premium[year - 1]
        invested = sum(n for n, _, _ in bonds) + stocks_at_cost + premiums - sale_gains
        interest = premiums * (1 / curves[year - 1][0] - 1) + sum(n * c for n, c, _ in bonds)
        cash = premiums + interest + sum(n for n, _, due in bonds if due == year)
        bonds = [bond for bond in bonds if bond[2] > year]
        stocks *= index[year] / index[year - 1]
        booked = stocks - stocks_at_cost
        booked *= rules["gain_realisation"] if booked > 0 and year < years else 1
        stocks_at_cost += booked
        income = interest + booked + sale_gains

        rate = np.maximum(rules["participation"] * income / invested, guarantee)
        account = future.opening_reserve[year - 1] + future.premium[year - 1] + bonus
        credited = lives @ (account * rate)
        bonus = bonus * (1 + guarantee) + (rate - guarantee) * account
        age = (points.entry_age + points.elapsed).astype(int) + year - 1
        leaving = lives * np.where(points.elapsed + year >= points.term, 1, mortality.by_age[age])
        gap = prices[lapses["yield_term"] - 1] ** (-1 / lapses["yield_term"]) - 1 - rate
        share = lapses["rate"][min(year, len(lapses["rate"])) - 1] + lapses["sensitivity"] * gap
        lapsing = (lives - leaving) * np.clip(share, lapses["floor"], lapses["cap"])
        costs = expenses["per_policy"] * (1 + expenses["inflation"]) ** (year - 1) * lives.sum()
        costs += expenses["premium_share"] * premiums
        lives = lives - leaving - lapsing
        reserve, paid_out = future.closing_reserve[year - 1] + bonus, lapses["surrender_value"]
        benefits = leaving @ (points.sum_assured + bonus) + paid_out * lapsing @ reserve + costs
        new_bonus = bonus - points.bonus_reserve * (1 + guarantee) ** year

        held, at_cost = bond_values(bonds, prices, year)
        assets = cash + held + stocks - benefits
        profit = income - credited + (1 - paid_out) * lapsing @ reserve - costs
        payout = max(profit, 0) - max(lives @ reserve - assets, 0) if year < years else assets
        flows.append([payout, benefits, premiums, (leaving + paid_out * lapsing) @ new_bonus])

        wanted = rules["stock_share"] * (assets - payout)
        sold = max(1 - wanted / stocks, 0)
        sale_gains = sold * (stocks - stocks_at_cost)
        stocks, stocks_at_cost = wanted, stocks_at_cost * (1 - sold) + max(wanted - stocks, 0)
        wanted = assets - payout - stocks
        if year < years and wanted >= held:
            bonds.append(par_bond(wanted - held, min(longest, years - year), prices, year))
        elif year < years:
            sale_gains += (1 - wanted / held) * (held - at_cost)
            bonds = [(n * wanted / held, c, due) for n, c, due in bonds]
    return np.transpose(flows)
