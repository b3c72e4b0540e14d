"""Maximum likelihood for an index: Black-Scholes, and Heston's prices of risk (Zheng 2018, 8.1.2)."""

from dataclasses import dataclass

import numpy as np

from jaxesg.calibration.history.likelihood import score_variance
from jaxesg.calibration.history.series import Estimates, observation_times, series
from jaxesg.errors import InputError, ParameterError
from jaxesg.models.heston import Heston
from jaxesg.numerics.checks import Floats, Numbers, concrete

_SPEEDS = (1e-3, 100.0)


@dataclass(frozen=True)
class HestonEstimates(Estimates):
    """`lambda_v` and `lambda_s`, and the `kappa` and `theta` that they imply in the `real_world`."""

    real_world: Estimates


def excess_returns(
    times: Numbers, levels: Numbers, *, cash_rate: Numbers, dividend_yield: float
) -> Floats:
    """The log total return above cash from each date to the next.

    Both rates are continuously compounded. `cash_rate` is one number, or one for each date.
    """
    years = observation_times(times)
    rate = np.full(len(years), cash_rate) if np.ndim(cash_rate) == 0 else cash_rate
    carry = series("cash_rate", rate, years, low=-0.2, high=0.5)[:-1]
    carry = carry - concrete("dividend_yield", dividend_yield, low=-0.2, high=0.3)
    return np.diff(np.log(series("levels", levels, years, above=0.0))) - carry * np.diff(years)


def estimate_black_scholes(times: Numbers, returns: Numbers) -> Estimates:
    """`sigma` and `risk_premium`, from the `excess_returns` between `times`."""
    lengths = np.diff(observation_times(times))
    moves = series("returns", returns, lengths)
    drift = moves.sum() / lengths.sum()
    squares = (moves - drift * lengths) ** 2 / lengths
    variance = squares.mean()
    if variance < 1e-10:
        raise InputError("the index has no volatility")
    # Each date's influence on the estimates: fat tails and clusters of volatility widen the errors.
    on_variance = (squares - variance) / len(squares)
    on_premium = (moves - drift * lengths) / lengths.sum() + on_variance / 2
    errors = _errors(on_variance / (2 * np.sqrt(variance)), on_premium)
    return Estimates(
        {"sigma": np.sqrt(variance), "risk_premium": drift + variance / 2},
        {"sigma": errors[0], "risk_premium": errors[1]},
    )


def estimate_heston_premia(
    model: Heston, times: Numbers, returns: Numbers, variances: Numbers
) -> HestonEstimates:
    """The prices of risk that are proportional to the variance; all other parameters are held.

    `variances` at `times` are the squares of a volatility index, and `returns` the `excess_returns`
    between them. The likelihood splits in two. The variance has its exact noncentral chi-squared law,
    which only `lambda_v` enters. Given the variance's path a return is normal, with a mean that only
    `lambda_s` enters; the variance's integral over a step is taken by the trapezoid rule.
    """
    years = observation_times(times)
    lengths = np.diff(years)
    moves = series("returns", returns, lengths)
    path = series("variances", variances, years, above=0.0, high=9.0)
    given = {name: np.asarray(value) for name, value in model.parameters().items()}
    kappa, sigma, rho = given["kappa"], given["sigma"], given["rho"]
    level = kappa * given["theta"] + given["lambda_v"][0]
    if sigma < 1e-3 or level <= 0:
        raise ParameterError("sigma", "and theta must be positive for the variance to carry a premium")
    speed, on_speed = _variance_speed(path, lengths, float(level), float(sigma))

    integrals = (path[1:] + path[:-1]) / 2 * lengths
    neutral_shocks = (np.diff(path) - kappa * given["theta"] * lengths + kappa * integrals) / sigma
    premia = moves + integrals / 2 - rho * neutral_shocks - given["lambda_s"][0] * lengths
    slope = premia.sum() / integrals.sum()
    speed_error, slope_error = _errors(on_speed, (premia - slope * integrals) / integrals.sum())
    return HestonEstimates(
        {
            "lambda_v": np.array([given["lambda_v"][0], kappa - speed]),
            "lambda_s": np.array([given["lambda_s"][0], slope]),
        },
        {"lambda_v": np.array([0.0, speed_error]), "lambda_s": np.array([0.0, slope_error])},
        Estimates(
            {"kappa": np.asarray(speed), "theta": level / speed},
            {"kappa": speed_error, "theta": level / speed**2 * speed_error},
        ),
    )


def _variance_speed(path: Floats, lengths: Floats, level: float, sigma: float) -> tuple[float, Floats]:
    """The most likely speed of mean reversion, and each step's influence on it."""
    from scipy.optimize import minimize_scalar  # slow to load
    from scipy.special import ive

    order = 2 * level / sigma**2 - 1

    def log_densities(speed: float) -> Floats:
        scale = -2 * speed / (sigma**2 * np.expm1(-speed * lengths))
        start, end = scale * path[:-1] * np.exp(-speed * lengths), scale * path[1:]
        bessel = np.maximum(ive(order, 2 * np.sqrt(start * end)), 1e-300)
        exponent = order / 2 * np.log(end / start) - (np.sqrt(end) - np.sqrt(start)) ** 2
        return np.log(scale * bessel) + exponent

    found = minimize_scalar(lambda speed: -log_densities(speed).sum(), bounds=_SPEEDS)
    speed, bump = float(found.x), 1e-3 * float(found.x)
    below, at, above = (log_densities(speed + move) for move in (-bump, 0.0, bump))
    curvature = np.sum(2 * at - below - above) / bump**2
    if not (1.1 * _SPEEDS[0] < speed < 0.99 * _SPEEDS[1] and curvature > 0):
        raise InputError(
            f"no real-world kappa between {_SPEEDS[0]:g} and {_SPEEDS[1]:g} suits a volatility that "
            f"averages {np.sqrt(path).mean():.2%}: check its unit, and the model's theta and sigma"
        )
    return speed, (above - below) / (2 * bump * curvature)


def _errors(*influences: Floats) -> Floats:
    return np.sqrt(np.diag(score_variance(np.column_stack(influences))))
