"""Histories with known parameters, from textbook formulas that share nothing with the package.

Each `recover_` function estimates from one of them, starting elsewhere, and gives every estimate's
error in its own standard errors.
"""

import numpy as np

import jaxesg
from jaxesg.calibration.history.correlations import OwnDrivers, estimate_correlation
from jaxesg.calibration.history.indices import estimate_index
from jaxesg.calibration.history.rates import estimate_rates

# The shapes of the monthly ECB history, so that one compiled filter serves both.
MONTHS = 256
MATURITIES = np.array([1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 20.0])
NOISE = np.array([8, 7, 7, 7, 7, 8, 10]) * 1e-4
SHIFT = -0.03
CURVE = jaxesg.FlatCurve(0.02)

CIR = {
    "kappa": np.array([0.03, 0.3, 1.2]),
    "theta": np.array([0.06, 0.03, 0.03]),
    "sigma": np.array([0.04, 0.07, 0.12]),
    "lambda1": np.array([-0.12, -0.2, -0.2]),
}
G2 = {"a": 0.5, "sigma": 0.015, "b": 0.04, "eta": 0.009, "rho": -0.6, "lambda_x": 0.1, "lambda_y": -0.15}
G2_START = {"a": 0.8, "sigma": 0.01, "b": 0.1, "eta": 0.01, "rho": 0.0}
HULL_WHITE = {"a": 0.08, "sigma": 0.009, "lambda_r": -0.2}
HESTON = {"spot": 1.0, "v0": 0.05, "kappa": 5.4, "theta": 0.046, "sigma": 0.6, "rho": -0.64}
HESTON_PREMIA = {"lambda_v": np.array([0.0, 1.9]), "lambda_s": np.array([0.0, 2.3])}
EQUITY = {"sigma": 0.2, "risk_premium": 0.05}
# Of the drivers rates.x, rates.y and equity.
CORRELATION = np.array([[1.0, -0.6, 0.1], [-0.6, 1.0, 0.3], [0.1, 0.3, 1.0]])


def square_root_path(rng, start, level, speed, sigma, times):
    path = [start]
    for length in np.diff(times):
        scale = sigma**2 * -np.expm1(-speed * length) / (4 * speed)
        centre = path[-1] * np.exp(-speed * length) / scale
        path.append(scale * rng.noncentral_chisquare(4 * level / sigma**2, centre))
    return np.array(path)


def irregular_times(rng):
    return np.cumsum(rng.uniform(0.5, 1.5, MONTHS)) / 12


def observed(rng, yields):
    """With noise, a tenth of the values missing, and one date missing altogether."""
    noisy = yields + SHIFT + NOISE * rng.standard_normal(yields.shape)
    noisy[rng.random(yields.shape) < 0.1] = noisy[40] = np.nan
    return noisy


def cir_yields(rng, times):
    kappa, theta, sigma, premium = CIR.values()
    level, speed = kappa * theta, kappa - premium
    first = rng.gamma(2 * level / sigma**2, sigma**2 / (2 * speed))
    factors = square_root_path(rng, first, level, speed, sigma, times)
    root, term = np.sqrt(kappa**2 + 2 * sigma**2), MATURITIES[:, None]
    below = 2 * root + (kappa + root) * np.expm1(root * term)
    log_a = 2 * level / sigma**2 * np.log(2 * root * np.exp((kappa + root) * term / 2) / below)
    return (factors @ (2 * np.expm1(root * term) / below).T - log_a.sum(axis=1)) / MATURITIES, factors


def gaussian_yields(rng, times, speeds, volatilities, prices, correlation):
    """Also the Brownian increments of any further drivers in `correlation`."""
    count = len(speeds)
    speeds, volatilities, prices = map(np.array, (speeds, volatilities, prices))
    rates = np.pad(speeds, (0, len(correlation) - count), constant_values=1e-9)
    both = rates[:, None] + rates
    factors, others = [np.zeros(count)], []
    for length in np.diff(times):
        root = np.linalg.cholesky(correlation * -np.expm1(-both * length) / both)
        shock = root @ rng.standard_normal(len(rates))
        drift = prices * -np.expm1(-speeds * length) / speeds
        factors.append(factors[-1] * np.exp(-speeds * length) + volatilities * (drift + shock[:count]))
        others.append(shock[count:])

    def loading(speed):
        return -np.expm1(-np.multiply.outer(speed, MATURITIES)) / np.multiply.outer(speed, MATURITIES)

    own = loading(speeds)
    integral = 1 - own[:, None] - own[None] + loading(both[:count, :count])
    weights = np.outer(volatilities / speeds, volatilities / speeds) * correlation[:count, :count]
    return np.array(factors) @ own - np.einsum("ij,ijm->m", weights, integral) / 2, np.array(others)


def g2_and_equity(rng, times):
    """Yields without noise, and the index's log excess returns."""
    factors = [[G2[x], G2[y]] for x, y in (("a", "b"), ("sigma", "eta"), ("lambda_x", "lambda_y"))]
    yields, shocks = gaussian_yields(rng, times, *factors, CORRELATION)
    sigma, premium = EQUITY.values()
    return yields, (premium - sigma**2 / 2) * np.diff(times) + sigma * shocks[:, 0]


def scores(fit, truth):
    found = {}
    for name, value in truth.items():
        gaps, errors = np.ravel(fit.parameters[name] - value), np.ravel(fit.standard_errors[name])
        # An entry that was held, or lies on a bound, has no error to be measured in.
        found[name] = gaps[errors > 0] / errors[errors > 0]
    return found


def interval_scores(fit, truth):
    """The same, in the standard error that each interval's arm on the side of the truth stands for."""
    found = {}
    for name, value in truth.items():
        gaps, (lower, upper) = fit.parameters[name] - value, fit.intervals[name].T
        found[f"{name} interval"] = 1.96 * gaps / np.abs(np.where(gaps > 0, lower, upper) - value - gaps)
    return found


def recover_cir(rng):
    times = irregular_times(rng)
    yields, factors = cir_yields(rng, times)
    start = {"kappa": [0.05, 0.4, 1.0], "theta": [0.04] * 3, "sigma": [0.05] * 3, "x0": [0.02] * 3}
    fit = estimate_rates(
        jaxesg.CIR(CURVE, **start), times, MATURITIES, observed(rng, yields), shift=SHIFT
    )
    truth = CIR | {"x0": factors[-1]}
    found = scores(fit, truth) | scores(fit.measurement, {"noise": NOISE})
    return fit, found | interval_scores(fit, truth)


def recover_g2(rng):
    times = irregular_times(rng)
    yields, _ = g2_and_equity(rng, times)
    fit = estimate_rates(jaxesg.G2(CURVE, **G2_START), times, MATURITIES, observed(rng, yields))
    return fit, scores(fit, G2) | scores(fit.measurement, {"noise": NOISE, "shift": SHIFT})


def recover_hull_white(rng, **options):
    times = irregular_times(rng)
    yields, _ = gaussian_yields(rng, times, *([value] for value in HULL_WHITE.values()), np.eye(1))
    start = jaxesg.HullWhite(CURVE, a=0.2, sigma=0.02)
    fit = estimate_rates(start, times, MATURITIES, observed(rng, yields), **options)
    return fit, scores(fit, HULL_WHITE)


def recover_heston(rng, years=40, weeks=52, fine=10):
    """The index takes Euler steps that are much finer than the weekly observations."""
    times = np.arange(years * weeks * fine + 1) / (weeks * fine)
    _, first, kappa, theta, sigma, rho = HESTON.values()
    on_variance, on_index = (premium[1] for premium in HESTON_PREMIA.values())
    speed, length = kappa - on_variance, times[1]
    path = square_root_path(rng, first, kappa * theta, speed, sigma, times)
    integrals = path[:-1] * length
    shocks = (np.diff(path) - kappa * theta * length + speed * integrals) / sigma
    own = np.sqrt((1 - rho**2) * integrals) * rng.standard_normal(len(shocks))
    returns = (rho * on_variance / sigma + on_index - 0.5) * integrals + rho * shocks + own
    weekly = times[::fine], returns.reshape(-1, fine).sum(axis=1), path[::fine]
    fit = estimate_index(jaxesg.Heston(**HESTON), *weekly)
    return fit, scores(fit, HESTON_PREMIA)


def recover_black_scholes(rng):
    times = irregular_times(rng)
    fit = estimate_index(jaxesg.BlackScholes(sigma=0.2), times, g2_and_equity(rng, times)[1])
    return fit, scores(fit, EQUITY)


def recover_correlation(rng):
    times = irregular_times(rng)
    draws = rng.standard_normal((MONTHS - 1, 3)) @ np.linalg.cholesky(CORRELATION).T
    fit = estimate_correlation(
        times,
        draws * np.sqrt(np.diff(times))[:, None],
        [OwnDrivers(CORRELATION[:2, :2], np.eye(2), np.ones(2))],
    )
    return fit, scores(fit, {"matrix": CORRELATION})
