"""The models' transforms from any state.

Their logarithms are affine in the state. Each function here returns, on a new last axis, the constant
and then the slopes, so that one evaluation serves every scenario.
"""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.models.base import AbstractRates
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.cir import CIR
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.economy import Economy
from jaxesg.models.gaussian_rates import AbstractGaussianRates
from jaxesg.models.heston import Heston
from jaxesg.models.lognormal import covariance_with_cash, is_lognormal
from jaxesg.simulation.chunks import in_batches
from jaxesg.simulation.market import AbstractEconomy

Complexes = NDArray[np.complex128]

_BATCH = 128


def has_transform(economy: AbstractEconomy, index: str = "") -> bool:
    """Whether the rates have one, and if an index is named, that index with them."""
    if not isinstance(economy, Economy):
        return False
    if not isinstance(economy.rates, CIR | AbstractGaussianRates | DeterministicRates):
        return False
    return not index or (
        isinstance(economy.indices[index], Heston | BlackScholes)
        and (not economy.moves_with_rates(index) or is_lognormal(economy, index))
    )


def factor_transform(rates: AbstractRates, years: int, loadings: Complexes) -> Complexes:
    """ln E[exp(-loadings . factors)] after `years`, under that date's forward measure.

    The state is the rates' factors.
    """
    rows = loadings.reshape(-1, loadings.shape[-1])
    found: Complexes = in_batches(partial(_factor_transform, rates, float(years)), rows, _BATCH)
    return found.reshape(*loadings.shape[:-1], -1)


def index_moment(economy: Economy, index: str, years: int, powers: Complexes) -> Complexes:
    """ln E[(price / forward price)^power] after `years`, under that date's forward measure.

    The state is the rates' factors, and then the index's variance, whose slope is 0 if it has none.
    """
    found: Complexes = in_batches(
        partial(_index_moment, economy, index, float(years)), powers.ravel(), _BATCH
    )
    return found.reshape(*powers.shape, -1)


def _affine(function: Callable[[Array], Array], size: int) -> Array:
    corners = jax.vmap(function)(jnp.eye(size + 1, size, k=-1))
    return jnp.concatenate([corners[:1], corners[1:] - corners[0]])


def _restarted(rates: AbstractRates, factors: Array) -> AbstractRates:
    """Only square-root factors change the law of what follows, beyond moving its mean."""
    return eqx.tree_at(lambda model: model.x0, rates, factors) if isinstance(rates, CIR) else rates


@jax.jit
def _factor_transform(rates: AbstractRates, years: Array, rows: Array) -> Array:
    def logarithm(loadings: Array, factors: Array) -> Array:
        found = _restarted(rates, factors).log_factor_transform(years, loadings)
        if isinstance(rates, AbstractGaussianRates):
            return found - loadings @ (jnp.exp(-rates.factors()[0] * years) * factors)
        return found

    return jax.vmap(lambda row: _affine(partial(logarithm, row), len(row)))(rows)


@partial(jax.jit, static_argnums=1)
def _index_moment(economy: Economy, name: str, years: Array, powers: Array) -> Array:
    def logarithm(power: Array, state: Array) -> Array:
        index = economy.indices[name]
        if isinstance(index, Heston):
            index = eqx.tree_at(lambda model: model.v0, index, state[-1])
        found = _restarted(economy.rates, state[:-1]).log_cash_moment(power, years)
        if economy.moves_with_rates(name):
            found += power * (power - 1) * covariance_with_cash(economy, name, years)
        return found + index.log_excess_moment(power, years)

    size = len(economy.rates.initial_factors()) + 1
    return jax.vmap(lambda power: _affine(partial(logarithm, power), size))(powers)
