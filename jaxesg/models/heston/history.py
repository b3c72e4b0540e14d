"""Maximum likelihood for Heston's prices of risk (Zheng 2018, section 8.1.2)."""

from collections.abc import Mapping

import numpy as np
from jax import Array

from jaxesg.errors import InputError, ParameterError
from jaxesg.models.descriptions import Estimates, IndexEstimates, IndexHistory
from jaxesg.numerics.checks import Floats

_SPEEDS = (1e-3, 100.0)


def estimate_premia(parameters: Mapping[str, Array], history: IndexHistory) -> IndexEstimates:
    """The prices of risk that are proportional to the variance; all other parameters are held.

    The likelihood splits in two. The variance has its exact noncentral chi-squared law, which only
    `lambda_v` enters. Given the variance's path a return is normal, with a mean that only `lambda_s`
    enters; the variance's integral over a step is taken by the trapezoid rule.
    """
    lengths, moves, path, errors = history
    assert path is not None
    given = {name: np.asarray(value) for name, value in parameters.items()}
    kappa, sigma, rho = given["kappa"], given["sigma"], given["rho"]
    level = kappa * given["theta"] + given["lambda_v"][0]
    if sigma < 1e-3 or level <= 0:
        raise ParameterError("sigma", "and theta must be positive for the variance to carry a premium")
    speed, on_speed = _variance_speed(path, lengths, float(level), float(sigma))

    integrals = (path[1:] + path[:-1]) / 2 * lengths
    neutral_shocks = (np.diff(path) - kappa * given["theta"] * lengths + kappa * integrals) / sigma
    premia = moves + integrals / 2 - rho * neutral_shocks - given["lambda_s"][0] * lengths
    slope = premia.sum() / integrals.sum()
    speed_error, slope_error = errors(on_speed, (premia - slope * integrals) / integrals.sum())
    return IndexEstimates(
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
