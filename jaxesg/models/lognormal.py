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
from jaxesg.models.descriptions import Lognormal, NormalCash
from jaxesg.models.economy import Economy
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


def _laws(economy: Economy) -> tuple[NormalCash, dict[str, Lognormal]]:
    """Those of the bank account and of each index."""
    cash = economy.rates.formulas().normal_cash
    indices = {
        name: law for name, index in economy.indices.items() if (law := index.formulas().lognormal)
    }
    if cash is None or not indices or len(indices) < len(economy.indices):
        raise InputError(
            "this needs black-scholes indices only, over hull-white, g2 or deterministic rates"
        )
    return cash, indices


def return_moments(
    economy: Economy, index: str, time: Numbers, measure: Measure = "real-world"
) -> ReturnMoments:
    """The theoretical mean and variances of an index's total return.

    Args:
        economy: Black-Scholes indices over Gaussian or deterministic rates.
        index: the name of the index.
        time: the date, in years.
        measure: `risk-neutral` or `real-world`.

    Returns:
        The `mean`, `variance` and `log_variance` of the total return from 1, and the `deflated_variance`
        of its product with the deflator.
    """
    cash, indices = _laws(economy)
    require_choice("index", index, indices)
    require_choice("measure", measure, get_args(Measure))
    years = parameter("time", time, low=0.0)
    prices = jnp.stack([model.risk_price(measure) for model in indices.values()])
    prices = jnp.append(cash.risk_prices(measure), prices)
    cash_variance, cash_premium = cash.variance(years), (measure == "real-world") * cash.premium(years)
    if economy.inflation is not None:
        prices = jnp.append(prices, economy.inflation.normal_risk_prices(measure)[0])
    if economy.credit is not None:
        if measure == "real-world":
            raise InputError("with credit, the real-world deflator's moments have no closed form")
        prices = jnp.pad(prices, (0, len(economy.credit.driver_names)))
    sigma = indices[index].volatility
    premium = sigma * indices[index].risk_price(measure)
    shared = economy.covariance_with_cash(index, years)
    log_variance = cash_variance + 2 * shared + sigma**2 * years
    log_mean = (
        cash_variance + cash_premium + shared + premium * years - economy.curve.log_discount(years)
    )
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
    """How many independent paths bring a mean within +-`accuracy` with the given confidence.

    Args:
        variance: that of the quantity on one path.
        accuracy: the largest error of the mean, in the quantity's own unit.
        confidence: the probability of staying within it, between 0 and 1.
    """
    if not 0 < concrete("confidence", confidence) < 1:
        raise ParameterError("confidence", f"must lie between 0 and 1, but is {confidence:g}")
    reach = ndtri((1 + confidence) / 2) / concrete("accuracy", accuracy, above=0.0)
    return max(math.ceil(reach**2 * concrete("variance", variance, low=0.0)), 1)


def with_equilibrium_premia(
    economy: Economy, weights: Mapping[str, float], market_premium: float
) -> Economy:
    """The economy with the risk premia that make a market portfolio optimal (Black and Litterman).

    Every driver, those of the rates too, is paid in proportion to its covariance with that portfolio.
    Inflation and credit keep the premia that they have.

    Args:
        economy: Black-Scholes indices over Gaussian or deterministic rates.
        weights: the portfolio's share in each index, by name. Any rest is in cash.
        market_premium: its expected return above cash, a year, in [0, 0.3].

    Examples:
        >>> with_equilibrium_premia(economy, {"equity": 0.7, "property": 0.3}, 0.04)
    """
    _, indices = _laws(economy)
    correlation = np.asarray(economy.driver_correlation())
    exposure = np.zeros(len(correlation))
    for name, weight in weights.items():
        require_choice("weights", name, indices)
        exposure[economy.driver_slice(name)] = concrete("weights", weight) * float(
            indices[name].volatility
        )
    variance = exposure @ correlation @ exposure
    if variance < 1e-12:
        raise ParameterError("weights", "must make a portfolio that has some risk")
    premium = concrete("market_premium", market_premium, low=0.0, high=0.3)
    prices = premium / variance * correlation @ exposure
    changes: dict[str, Numbers] = {
        f"{name}.{economy.indices[name].premia[0]}": index.volatility
        * prices[economy.driver_slice(name)][0]
        for name, index in indices.items()
    }
    of_rates = economy.rates.driver_loadings() @ prices[economy.driver_slice("rates")]
    for key, price in zip(economy.rates.premia, of_rates, strict=True):
        changes[f"rates.{key}"] = price
    return economy.with_parameters(changes)
