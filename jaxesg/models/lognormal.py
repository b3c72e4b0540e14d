"""Closed forms for Black-Scholes indices over Gaussian or deterministic rates (Schenk 2014)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxesg.errors import InputError, ParameterError, require_choice
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.economy import Economy
from jaxesg.models.gaussian_rates import AbstractGaussianRates
from jaxesg.numerics.checks import Numbers, concrete, parameter
from jaxesg.simulation.stepper import Measure


@dataclass(frozen=True)
class ReturnMoments:
    """The law of a total-return index at one date.

    Attributes:
        log_variance: the variance of its logarithm.
        deflated_variance: the variance of deflator x index, whose mean is 1.
    """

    mean: Array
    variance: Array
    log_variance: Array
    deflated_variance: Array


def is_lognormal(economy: Economy, index: str) -> bool:
    """Whether an index and the bank account are jointly lognormal."""
    gaussian = isinstance(economy.rates, AbstractGaussianRates | DeterministicRates)
    return gaussian and isinstance(economy.indices[index], BlackScholes)


def _indices(economy: Economy) -> dict[str, BlackScholes]:
    found = {n: index for n, index in economy.indices.items() if isinstance(index, BlackScholes)}
    if not found or not all(is_lognormal(economy, name) for name in economy.indices):
        raise InputError(
            "this needs black-scholes indices only, over hull-white, g2 or deterministic rates"
        )
    return found


def covariance_with_cash(economy: Economy, index: str, time: Array) -> Array:
    """The covariance of a Black-Scholes index's log excess return with the log of the bank account."""
    if not isinstance(economy.rates, AbstractGaussianRates):
        return jnp.zeros(())
    correlations = economy.driver_correlation()[
        economy.driver_slice("rates"), economy.driver_slice(index)
    ]
    sigma = economy.indices[index].parameters()["sigma"]
    return sigma * economy.rates.integral_covariances(time) @ correlations[:, 0]


def return_moments(
    economy: Economy, index: str, time: Numbers, measure: Measure = "real-world"
) -> ReturnMoments:
    """The theoretical mean and variances of an index's total return."""
    indices, rates = _indices(economy), economy.rates
    require_choice("index", index, indices)
    require_choice("measure", measure, get_args(Measure))
    years = parameter("time", time, low=0.0)
    prices = jnp.stack([model.risk_price(measure) for model in indices.values()])
    cash_variance = cash_premium = jnp.zeros(())
    if isinstance(rates, AbstractGaussianRates):
        real = measure == "real-world"
        cash_variance, cash_premium = (
            rates.integral_variance(years),
            real * rates.integral_premium(years),
        )
        prices = jnp.append(rates.normal_risk_prices(measure)[0], prices)
    if economy.inflation is not None:
        prices = jnp.append(prices, economy.inflation.normal_risk_prices(measure)[0])
    if economy.credit is not None:
        if measure == "real-world":
            raise InputError("with credit, the real-world deflator's moments have no closed form")
        prices = jnp.pad(prices, (0, len(economy.credit.driver_names)))
    sigma = indices[index].sigma
    premium = sigma * indices[index].risk_price(measure)
    shared = covariance_with_cash(economy, index, years)
    log_variance = cash_variance + 2 * shared + sigma**2 * years
    log_mean = cash_variance + cash_premium + shared + premium * years - rates.curve.log_discount(years)
    risky = economy.risky_directions()
    kernel_variance = (
        prices @ jnp.linalg.pinv(risky @ economy.driver_correlation() @ risky, rtol=1e-12) @ prices
    )
    return ReturnMoments(
        mean=jnp.exp(log_mean),
        variance=jnp.exp(2 * log_mean) * jnp.expm1(log_variance),
        log_variance=log_variance,
        deflated_variance=jnp.expm1(jnp.maximum(sigma**2 - 2 * premium + kernel_variance, 0.0) * years),
    )


def paths_needed(variance: Numbers, accuracy: float, confidence: float = 0.95) -> int:
    """How many independent paths bring a mean within +-`accuracy` with the given confidence."""
    if not 0 < concrete("confidence", confidence) < 1:
        raise ParameterError("confidence", f"must lie between 0 and 1, but is {confidence:g}")
    reach = ndtri((1 + confidence) / 2) / concrete("accuracy", accuracy, above=0.0)
    return max(math.ceil(reach**2 * concrete("variance", variance, low=0.0)), 1)


def with_equilibrium_premia(
    economy: Economy, weights: Mapping[str, float], market_premium: float
) -> Economy:
    """The economy with the risk premia that make a market portfolio optimal (Black and Litterman).

    `weights` are the portfolio's shares in the indices, with any rest in cash, and `market_premium` is
    its expected return above cash. Every driver, those of the rates too, is then paid in proportion to
    its covariance with that portfolio. Inflation and credit keep the premia that they have.
    """
    indices = _indices(economy)
    correlation = np.asarray(economy.driver_correlation())
    exposure = np.zeros(len(correlation))
    for name, weight in weights.items():
        require_choice("weights", name, indices)
        exposure[economy.driver_slice(name)] = concrete("weights", weight) * float(indices[name].sigma)
    variance = exposure @ correlation @ exposure
    if variance < 1e-12:
        raise ParameterError("weights", "must make a portfolio that has some risk")
    premium = concrete("market_premium", market_premium, low=0.0, high=0.3)
    prices = premium / variance * correlation @ exposure
    changes: dict[str, Numbers] = {
        f"{name}.risk_premium": index.sigma * prices[economy.driver_slice(name)][0]
        for name, index in indices.items()
    }
    of_rates = economy.rates.driver_loadings() @ prices[economy.driver_slice("rates")]
    for driver, price in zip(economy.rates.driver_names, of_rates, strict=True):
        changes[f"rates.lambda_{driver or 'r'}"] = price
    return economy.with_parameters(changes)
