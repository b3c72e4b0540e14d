"""The five-factor model stepped in levels, as Cheng and Planchet do for their table 1.

It serves only to reproduce that table: its deflator can turn negative and its bond misses par.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxesg.errors import ParameterError
from jaxesg.models.five_factor.model import FiveFactor
from jaxesg.numerics.cholesky import semidefinite_cholesky
from jaxesg.numerics.special import safe_sqrt
from jaxesg.simulation.sde import Entry, Vector
from jaxesg.simulation.user_sde import SDE


class Levels(NamedTuple):
    """The variables, in the order of the paper's section 3.3."""

    short_rate: Array
    risk_price: Array
    cash: Array
    bond: Array
    equity: Array
    default_intensity: Array
    convenience_yield: Array
    deflator: Array


class _Inputs(NamedTuple):
    model: FiveFactor
    root: Array
    maturity: float


def levels_sde(model: FiveFactor, maturity: float) -> SDE:
    """The real-world equations under the regularity conditions, with a bond due at `maturity`."""
    if model.own_premia() or model.growth_optimal_equity:
        raise ParameterError("model", "must be that of section 4.1, with every regularity condition")
    start = Levels(
        short_rate=model.short_rate,
        risk_price=model.risk_price,
        cash=jnp.ones(()),
        bond=model.curve.discount(maturity),
        equity=model.equity_spot,
        default_intensity=model.default_intensity,
        convenience_yield=model.convenience_yield,
        deflator=jnp.ones(()),
    )
    inputs = _Inputs(model, semidefinite_cholesky(model.correlation), maturity)
    return SDE(_drift, _diffusion, jnp.stack(start), inputs)


def _drift(time: Array, x: Vector, inputs: _Inputs) -> list[Entry]:
    model, now = inputs.model, Levels(*x)
    rate, theta = now.short_rate, now.risk_price
    # Each premium is the price of risk times the variable's loading on the rates' driver.
    premium = Levels(*(theta * row[0] for row in _diffusion(time, x, inputs)))
    return [
        model.rate_drift - model.rate_reversion * rate + premium.short_rate,
        model.risk_price_drift - model.risk_price_reversion * theta,
        rate * now.cash,
        rate * now.bond + premium.bond,
        rate * now.equity + premium.equity,
        rate * now.default_intensity + premium.default_intensity,
        0.0,
        -rate * now.deflator,
    ]


def _diffusion(time: Array, x: Vector, inputs: _Inputs) -> list[list[Entry]]:
    (model, root, maturity), now = inputs, Levels(*x)
    rates = model.rate_volatility * safe_sqrt(now.short_rate)
    _, duration = model.curve.bond_exponents(maturity - time)
    correlated = (
        model.equity_volatility * now.equity,
        model.default_volatility * safe_sqrt(now.default_intensity),
        -now.convenience_yield * now.short_rate / (root[3, 0] * now.risk_price),
    )
    rows: list[list[Entry]] = [
        [rates],
        [0.0, 0.0, 0.0, 0.0, model.risk_price_volatility * safe_sqrt(now.risk_price)],
        [],
        [-now.bond * duration * rates],
    ]
    for row, volatility in enumerate(correlated, start=1):
        rows.append([volatility * root[row, column] for column in range(row + 1)])
    rows.append([-now.deflator * now.risk_price])
    return [row + [0.0] * (5 - len(row)) for row in rows]
