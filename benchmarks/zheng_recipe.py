"""The inner simulation of Zheng (2018) in parallel Numba, with a projection of its own.

It takes 250 Euler steps a year. An antithetic pair shares one draw of noise and is stepped together.
"""

import numba
import numpy as np
from books import EXAMPLE
from example_model import SHIFT, START, STEP, STEPS_PER_YEAR, YEARS, euler, five_normals, index, rates

from jaxesg.insurance.schedule import schedule
from jaxesg.io.policy_data import read_model_points, read_mortality
from jaxesg.numerics.checks import Floats

EQUITY, PARTICIPATION, STOCK_SHARE, REALISATION, GUARANTEE = 11_300.0, 0.9, 0.05, 0.2, 0.0175

_points = read_model_points(EXAMPLE / "model_points.csv")
_future = schedule(_points, "endowment", read_mortality(EXAMPLE / "mortality.csv"))
LIVES, PREMIUM = _future.lives(), _future.premium
EXITS, OPENING, CLOSING = LIVES * (1 - _future.staying), _future.opening_reserve, _future.closing_reserve
SUM_ASSURED, ASSETS = np.array(_points.sum_assured), float(LIVES[0] @ OPENING[0]) + EQUITY
_observers = [rates.observer(np.float64(year), np.arange(1.0, YEARS + 1)) for year in range(YEARS + 1)]
LOG_BONDS, LOADINGS = np.array([seen.log_bonds for seen in _observers]), np.array(_observers[0].loadings)
AFTER_DIVIDENDS = float(np.exp(-index.dividend_yield))

# A balance sheet has a row of bond nominals and of payments by year due, of bonus reserves by model
# point, of bond prices by term, and one for the rest.
NOMINAL, DUE, BONUS, PRICE, REST = range(5)
STOCKS, STOCK_BOOK, CARRY, TOTAL_RETURN = range(4)


@numba.njit(fastmath=True)
def price_bonds(sheet: Floats, year: int, state: tuple) -> None:
    for k in range(max(YEARS - year, 1)):
        exposure = LOADINGS[0, k] * state[0] + LOADINGS[1, k] * state[1] + LOADINGS[2, k] * state[2]
        sheet[PRICE, k] = np.exp(LOG_BONDS[year, k] - exposure)


@numba.njit(fastmath=True)
def buy_par_bond(sheet: Floats, year: int, term: int, amount: float) -> None:
    coupon = amount * (1 - sheet[PRICE, term - 1]) / sheet[PRICE, :term].sum()
    for k in range(year, year + term):
        sheet[DUE, k] += coupon
    sheet[NOMINAL, year + term - 1] += amount
    sheet[DUE, year + term - 1] += amount


@numba.njit(fastmath=True)
def opening_sheet() -> Floats:
    sheet = np.zeros((5, YEARS))
    price_bonds(sheet, 0, (START[0], START[1], START[2], 0.0, 0.0, 0.0))
    for term in range(1, YEARS + 1):
        buy_par_bond(sheet, 0, term, (1 - STOCK_SHARE) * ASSETS / YEARS)
    sheet[REST, STOCKS] = sheet[REST, STOCK_BOOK] = STOCK_SHARE * ASSETS
    sheet[REST, TOTAL_RETURN] = 1.0
    return sheet


@numba.njit(fastmath=True)
def close_year(sheet: Floats, year: int, state: tuple) -> float:
    """Move the balance sheet to the end of `year`, and return the payment to shareholders over cash."""
    row, rest, log_cash = year - 1, sheet[REST], SHIFT[year] + STEP * state[4]
    premiums = 0.0
    for point in range(YEARS):
        premiums += LIVES[row, point] * PREMIUM[row, point]
    invested = sheet[NOMINAL, row:].sum() + rest[STOCK_BOOK] + premiums - rest[CARRY]
    deposit, total_return = premiums / sheet[PRICE, 0], np.exp(log_cash + state[5])
    price_bonds(sheet, year, state)
    with_dividends = rest[STOCKS] * total_return / rest[TOTAL_RETURN]
    stocks, bonds = with_dividends * AFTER_DIVIDENDS, 0.0
    for k in range(year, YEARS):
        bonds += sheet[DUE, k] * sheet[PRICE, k - year]
    gain = stocks - rest[STOCK_BOOK]
    realised = REALISATION * gain if gain > 0 and year < YEARS else gain
    coupons = sheet[DUE, row] - sheet[NOMINAL, row]
    income = deposit - premiums + coupons + with_dividends - stocks + realised + rest[CARRY]
    rate = max(PARTICIPATION * income / invested if invested > 0 else 0.0, GUARANTEE)

    credited = benefits = reserves = 0.0
    for point in range(YEARS):
        base = OPENING[row, point] + sheet[BONUS, point] + PREMIUM[row, point]
        bonus = sheet[BONUS, point] * (1 + GUARANTEE) + (rate - GUARANTEE) * base
        sheet[BONUS, point] = bonus
        credited += LIVES[row, point] * base * rate
        benefits += EXITS[row, point] * (SUM_ASSURED[point] + bonus)
        reserves += (LIVES[row, point] - EXITS[row, point]) * (CLOSING[row, point] + bonus)
    assets = deposit + sheet[DUE, row] + bonds + with_dividends - benefits
    if year == YEARS:
        return assets * np.exp(-log_cash)
    payment = max(income - credited, 0.0) - max(reserves - assets, 0.0)
    assets -= payment

    wanted, book = STOCK_SHARE * assets, rest[STOCK_BOOK] + realised
    kept = min(wanted / stocks, 1.0)
    rest[CARRY], rest[STOCK_BOOK] = (1 - kept) * (stocks - book), kept * book + max(wanted - stocks, 0.0)
    rest[STOCKS], rest[TOTAL_RETURN] = wanted, total_return
    if assets - wanted < bonds:
        kept = (assets - wanted) / bonds
        rest[CARRY] += (1 - kept) * (bonds - sheet[NOMINAL, year:].sum())
        sheet[NOMINAL : DUE + 1, year:] *= kept
    else:
        buy_par_bond(sheet, year, YEARS - year, assets - wanted - bonds)
    return payment * np.exp(-log_cash)


@numba.njit(parallel=True, fastmath=True)
def revalue(factors: Floats, streams: list, pairs: int) -> Floats:
    """Own funds in one year by scenario and pair, from rows of jaxesg's risk factors."""
    out = np.empty((len(factors), pairs))
    for scenario in numba.prange(len(factors)):
        rng, (a, b, c, integral, variance, excess) = streams[np.int64(scenario)], factors[scenario]
        start = (a, b, c, variance, integral / STEP, np.log(excess))
        after_a_year = opening_sheet()
        paid = close_year(after_a_year, 1, start)
        sheet, mirrored = np.empty_like(after_a_year), np.empty_like(after_a_year)
        for pair in range(pairs):
            sheet[:], mirrored[:] = after_a_year, after_a_year
            state, mirror, later = start, start, 0.0
            for year in range(2, YEARS + 1):
                for _ in range(STEPS_PER_YEAR):
                    z = five_normals(rng)
                    state, mirror = euler(state, z), euler(mirror, (-z[0], -z[1], -z[2], -z[3], -z[4]))
                later += close_year(sheet, year, state) + close_year(mirrored, year, mirror)
            out[scenario, pair] = (paid + later / 2) * np.exp(SHIFT[1] + integral)
    return out
