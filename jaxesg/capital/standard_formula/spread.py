"""The fall in each bond's value under spread risk (article 176)."""

import numpy as np
from scipy.optimize import newton

from jaxesg.capital.standard_formula.inputs import StandardFormulaInputs, credit_step
from jaxesg.insurance.bonds import BondPrices, class_members
from jaxesg.numerics.checks import Floats
from jaxesg.regulation.rules import Rules


def modified_durations(prices: BondPrices) -> Floats:
    """That of each bond, at the annually compounded yield of its contractual payments."""
    maturity, coupon = np.asarray(prices.portfolio.maturity), np.asarray(prices.portfolio.coupon)
    price = (
        np.asarray(prices.model_value) * np.asarray(prices.factor) / np.asarray(prices.portfolio.nominal)
    )
    back = np.arange(np.ceil(maturity.max()))[:, None]
    times = np.maximum(maturity - back, 0.0)
    payments = (times > 0) * (coupon + (back == 0))

    def value(rate: Floats, power: int = 0) -> Floats:
        return np.asarray((payments * times**power * np.exp(-rate * times)).sum(axis=0))

    # The log of the price is nearly linear in the continuous yield, so this converges from anywhere.
    rate = newton(
        lambda rate: np.log(value(rate) / price),
        np.zeros(len(price)),
        lambda rate: -value(rate, 1) / value(rate),
        tol=1e-10,
    )
    return np.asarray(value(rate, 1) / value(rate) * np.exp(-rate))


def spread_falls(prices: BondPrices, inputs: StandardFormulaInputs, rules: Rules) -> Floats:
    """The share of its value that each bond loses. One that is free of default loses nothing."""
    durations, edges = np.maximum(modified_durations(prices), 1.0), rules["spread_durations"]
    band = np.maximum(np.searchsorted(edges, durations) - 1, 0)
    falls = np.zeros(len(durations))
    for rating, members in class_members(prices.portfolio).items():
        if rating:
            levels, slopes = (
                rules[name][credit_step(inputs, rating)] for name in ("spread_levels", "spread_slopes")
            )
            falls += members * np.minimum(levels[band] + slopes[band] * (durations - edges[band]), 1.0)
    return falls
