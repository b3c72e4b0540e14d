"""The value of the pool's assets, today or in one year, in closed form.

Bonds, swaps, total returns and options that expire at once need only that date's market, so they have
a value in any economy. Later options need the model's transform.
"""

from collections.abc import Sequence
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import brentq

from jaxesg.capital.replicating.inversion import Complexes, exercised_value
from jaxesg.capital.replicating.pool import Asset
from jaxesg.capital.replicating.simulator import PoolSimulator
from jaxesg.models.affine import AbstractAffineRates
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.chunks import in_batches
from jaxesg.simulation.market import AbstractEconomy

_ROWS_AT_ONCE, _TRANSFORMS_AT_ONCE = 2**15, 128
# How far from the mean a swaption's boundary is looked for, in the logarithm of its fixed leg.
_REACH = 3.0


def has_formula(asset: Asset, economy: AbstractEconomy, year: int) -> bool:
    """Whether an asset can be valued at the end of `year`, which is 0 or 1."""
    pending = asset.kind in ("put", "swaption") and asset.year > year
    return not pending or economy.affine_rates(asset.index) is not None


def asset_values(simulator: PoolSimulator, assets: Sequence[Asset], year: int, states: Floats) -> Floats:
    """By row of `states` and asset, the value at the end of `year`, with that year's payment."""
    pricer, values = _Pricer(simulator, year, states), np.empty((len(states), len(assets)))
    for column, asset in enumerate(assets):
        values[:, column] = pricer.value(asset)
    return values


def portfolio_values(
    simulator: PoolSimulator, assets: Sequence[Asset], weights: Floats, states: Floats
) -> Floats:
    """The value of a portfolio in one year, in each row of `states`. Memory is bounded."""
    parts = np.split(states, range(_ROWS_AT_ONCE, len(states), _ROWS_AT_ONCE))
    return np.concatenate([asset_values(simulator, assets, 1, part) @ weights for part in parts])


@partial(jax.jit, static_argnums=1)
def _affine_transform(economy: Economy, index: str, years: Array, rows: Array) -> Array:
    """For each row u, the constant and the slopes of a log transform, which is affine in the state.

    For the rates it is ln E[exp(-u . factors)] after `years`, under that date's forward measure, and the
    state is their factors. For an `index` it is ln E[(price / forward price)^u], and the state ends
    with the index's variance, whose slope is 0 if it has none.
    """
    rates = cast(AbstractAffineRates, economy.affine_rates(index))
    size = len(rates.initial_factors()) + bool(index)

    def logarithm(u: Array, state: Array) -> Array:
        if index:
            return economy.log_index_moment_from(index, state[:-1], state[-1], u[0], years)
        return rates.log_factor_transform_from(state, years, u)

    def coefficients(u: Array) -> Array:
        corners = jax.vmap(partial(logarithm, u))(jnp.eye(size + 1, size, k=-1))
        return jnp.concatenate([corners[:1], corners[1:] - corners[0]])

    return jax.vmap(coefficients)(rows)


class _Pricer:
    """Values assets in some states of the economy at one date."""

    def __init__(self, simulator: PoolSimulator, year: int, states: Floats) -> None:
        self.simulator, self.year, self.states = simulator, year, states
        self.economy = cast(Economy, simulator.economy)
        self.market = simulator.markets(year, states)
        # By year of maturity. Those before `year` are never read.
        self.bonds = np.column_stack([np.ones((len(states), year + 1)), self.market.bonds])
        self.names = simulator.horizon.state_names
        self.of_rates = [n for n, name in enumerate(self.names) if name.startswith("rates.x")]

    def value(self, asset: Asset) -> Floats:
        bonds, today, year = self.bonds, self.simulator.bonds_today, asset.year
        match asset.kind:
            case "cash":
                return np.asarray(self.market.cash)
            case "zero-bond":
                return bonds[:, year]
            case "equity":
                return np.asarray(self.market.total_returns[asset.index])
            case "rolling-bond":
                return bonds[:, asset.term] / today[asset.term]
            case "bond-index":
                return bonds[:, year + asset.term] / today[year + asset.term]
            case "swap":
                floating = bonds[:, 1] / today[1] - bonds[:, year]
                return asset.strike * bonds[:, 1 : year + 1].sum(axis=1) - floating
            case "put":
                return self._put(asset)
            case "swaption":
                return self._swaption(asset)
            case _:
                return self._further(asset)

    def _further(self, asset: Asset) -> Floats:
        level, left = np.asarray(self.market.factors[asset.series]), asset.year - self.year
        if asset.kind == "credit-index" or not left:
            return level
        return np.asarray(level * self.market.curves[asset.curve][:, left - 1])

    def _transform(self, years: int, arguments: Complexes, index: str = "") -> Complexes:
        """`_affine_transform` of each vector along the last axis of `arguments`."""
        transform = partial(_affine_transform, self.economy, index, float(years))
        found = in_batches(transform, arguments.reshape(-1, arguments.shape[-1]), _TRANSFORMS_AT_ONCE)
        return np.reshape(found, (*arguments.shape[:-1], -1))

    def _put(self, asset: Asset) -> Floats:
        name, years = asset.index, asset.year - self.year
        if not years:
            return np.maximum(asset.strike - np.asarray(self.market.prices[name]), 0.0)
        # Dividends are known, so the price at expiry is a fixed multiple of the total return.
        then = self.simulator.markets(asset.year, self.simulator.start[None])
        multiple = then.prices[name] / then.total_returns[name]
        shares = np.asarray(multiple * self.market.total_returns[name])
        strike = asset.strike * self.bonds[:, asset.year]
        variance = self.states @ [float(entry == f"{name}.variance") for entry in self.names]
        states = np.column_stack([self.states[:, self.of_rates], variance, np.log(shares / strike)])

        def log_phi(u: Floats) -> Complexes:
            powers = np.add.outer([0.0, 1.0], 1j * u)
            return np.dstack([self._transform(years, powers[..., None], name), 1j * powers.imag])

        return exercised_value(log_phi, states, np.column_stack([strike, -shares]))

    def _swaption(self, asset: Asset) -> Floats:
        flows = np.append(-1.0, np.full(asset.term, asset.strike))
        flows[-1] += 1
        amounts = self.bonds[:, asset.year : asset.year + asset.term + 1] * flows
        years = asset.year - self.year
        if not years or not self.of_rates:
            return np.maximum(amounts.sum(axis=1), 0.0)
        loadings, normal, bound = self._boundary(asset, flows)

        def log_phi(u: Floats) -> Complexes:
            tilts = loadings[:, None] - np.outer(1j * np.append(0.0, u), normal)
            transforms = self._transform(years, tilts)
            found = transforms[:, 1:] - transforms[:, :1]
            found[..., 0] -= 1j * u * bound
            return found

        return exercised_value(log_phi, self.states[:, self.of_rates], amounts)

    def _boundary(self, asset: Asset, flows: Floats) -> tuple[Floats, Floats, float]:
        """Each payment's loadings on the factors at expiry, and the half-space of exercise.

        As in `models.formulas.exercise_boundary`, normal . factors < bound is tangent to the true
        region where exercise is likeliest. That is judged from today, so all states share it.
        """
        size = len(self.of_rates)
        corners = np.tile(self.simulator.start, (size + 1, 1))
        corners[:, self.of_rates] = np.eye(size + 1, size, k=-1)
        bonds = np.asarray(self.simulator.markets(asset.year, corners).bonds)[:, : asset.term]
        logs = np.pad(np.log(bonds), ((0, 0), (1, 0)))
        loadings = (logs[0] - logs[1:]).T

        def shares(factors: Floats) -> Floats:
            return flows * np.exp(logs[0] - loadings @ factors)

        # Near 0, the transform at i l is -i l . mean - l . covariance l / 2.
        exposure, small = flows @ loadings, 0.01
        tilts = 1j * small * (exposure + np.stack([np.eye(size), -np.eye(size)]))
        state = np.append(1.0, self.simulator.start[self.of_rates])
        up, down = self._transform(asset.year, tilts) @ state
        mean = (down - up).imag / (2 * small)
        likeliest = (down - up).real / (2 * small**2) + 1e-10 * exposure
        likeliest /= likeliest @ exposure

        def payoff(distance: float) -> float:
            return float(shares(mean + distance * likeliest).sum())

        crosses = payoff(-_REACH) > 0 > payoff(_REACH)
        distance = brentq(payoff, -_REACH, _REACH) if crosses else np.copysign(_REACH, payoff(0.0))
        point = mean + distance * likeliest
        normal = shares(point) @ loadings
        return loadings, normal, float(normal @ point)
