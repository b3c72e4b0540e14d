"""The correlations that an economy's drivers imply for the changes in its series over a period.

A change is a sum of integrals of loading(s) dW(s), and Ito's isometry gives its covariances. That is
exact for Gaussian models. A square-root model's loading is random, which weakens its correlations: its
mean comes from the gamma law with the process's mean and variance, and any two loadings are taken to be
as correlated as the drivers that move them.
"""

from itertools import combinations
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from scipy.special import exprel, poch

from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.cir import CIR
from jaxesg.models.economy import Economy
from jaxesg.models.gaussian_rates import AbstractGaussianRates
from jaxesg.models.heston import Heston
from jaxesg.numerics.checks import Floats

_INSTANT = 1e-9
_NODES = (np.arange(64) + 0.5) / 64


class _Loading(NamedTuple):
    """Its mean and standard deviation through the period, and the driver that moves it, if any."""

    driver: str
    mean: Floats
    sd: Floats | float = 0.0
    moved_by: str | None = None


def correlation_targets(economy: Economy, period: float) -> dict[frozenset[str], tuple[float, float]]:
    """For each pair of `first_changes`: the correlation over an instant, and over the period."""
    labels = [label for name, model in economy.models.items() for label in model.driver_labels(name)]
    (matrix, gaussian), on_host = jax.device_get((_drivers(economy), economy))

    def rho(one: str, other: str) -> float:
        return float(matrix[labels.index(one), labels.index(other)])

    def covariance(ones: list[_Loading], others: list[_Loading]) -> float:
        return sum(
            rho(a.driver, b.driver)
            * np.mean(
                a.mean * b.mean + a.sd * b.sd * rho(a.moved_by or a.driver, b.moved_by or b.driver)
            )
            for a in ones
            for b in others
        )

    def correlations(length: float) -> dict[frozenset[str], float]:
        series = _loadings(on_host, gaussian, length)
        sd = {name: np.sqrt(max(covariance(own, own), 0.0)) for name, own in series.items()}
        return {
            frozenset((a, b)): float(covariance(series[a], series[b]) / (sd[a] * sd[b]))
            for a, b in combinations([name for name in series if sd[name] > 0], 2)
        }

    instant = correlations(_INSTANT)
    return {pair: (instant[pair], rho) for pair, rho in correlations(period).items() if pair in instant}


@jax.jit
def _drivers(economy: Economy) -> tuple[Array, tuple[Array, ...]]:
    """The correlation of the named drivers, and the speeds and volatilities of Gaussian rates."""
    named = block_diag(*(model.driver_loadings() for model in economy.models.values()))
    gaussian = economy.rates.factors()[:2] if isinstance(economy.rates, AbstractGaussianRates) else ()
    return named @ economy.driver_correlation() @ named.T, gaussian


def _loadings(economy: Any, gaussian: tuple[Floats, ...], length: float) -> dict[str, list[_Loading]]:
    """For each series, from an economy whose parameters are NumPy arrays."""
    times, left = length * _NODES, length * (1 - _NODES)

    def reverting(driver: str, speed: Floats, sigma: Floats) -> _Loading:
        return _Loading(driver, sigma * np.exp(-speed * left))

    def square_root(driver: str, *parameters: Floats) -> _Loading:
        kappa, theta, sigma, start = parameters
        weight = sigma * np.exp(-kappa * left)
        mean, sd = _root_moments(kappa, theta, sigma, start, times)
        return _Loading(driver, weight * mean, weight * sd)

    series: dict[str, list[_Loading]] = {}
    rates, drivers = economy.rates, economy.rates.driver_labels("rates")
    if gaussian:
        series["short_rate"] = [reverting(*one) for one in zip(drivers, *gaussian, strict=True)]
    elif isinstance(rates, CIR):
        factors = zip(drivers, rates.kappa, rates.theta, rates.sigma, rates.x0, strict=True)
        series["short_rate"] = [square_root(*one) for one in factors]
    for name, index in economy.indices.items():
        if isinstance(index, BlackScholes):
            series[name] = [_Loading(name, np.full_like(times, index.sigma))]
        elif isinstance(index, Heston):
            variance = f"{name}.variance"
            kappa, theta, sigma, v0 = map(np.asarray, (index.kappa, index.theta, index.sigma, index.v0))
            mean, sd = _root_moments(kappa, theta, sigma, v0, times)
            # The log return also loses half of the variance to come.
            drag = -sigma * left * exprel(-kappa * left) / 2
            series[name] = [
                _Loading(name, mean, sd, variance),
                _Loading(variance, drag * mean, drag * sd),
            ]
    if (inflation := economy.inflation) is not None:
        real = "inflation.real_rate"
        series["real_short_rate"] = [reverting(real, inflation.a, inflation.sigma)]
        series["inflation_index"] = [
            _Loading("inflation", np.full_like(times, inflation.index_sigma)),
            _Loading(real, -inflation.sigma * left * exprel(-inflation.a * left)),
        ]
    for name, rating in economy.credit.classes.items() if economy.credit else ():
        intensity = rating.kappa, rating.theta, rating.sigma, rating.x0
        series[f"credit_{name}_spread"] = [square_root(f"credit.{name}", *intensity)]
    return series


def _root_moments(
    kappa: Floats, theta: Floats, sigma: Floats, start: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of the root of a square-root process."""
    decay, span = np.exp(-kappa * times), times * exprel(-kappa * times)
    mean = start * decay + kappa * theta * span
    variance = sigma**2 * span * (start * decay + kappa * theta * span / 2)
    shape = np.clip(mean**2 / np.maximum(variance, 1e-200), 1e-12, 1e12)
    share = np.minimum(poch(shape, 0.5) / np.sqrt(shape), 1.0)
    return np.sqrt(mean) * share, np.sqrt(mean * (1 - share**2))
