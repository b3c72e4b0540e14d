"""The Kalman filter for the yields of an affine rates model (Zheng 2018, 4.1.2 and appendix C).

    yield(t, term) = shift + (A(term) + B(term) X(t)) / term + noise(term) e(t, term)

The errors e are independent standard normals, and the factors X follow their real-world law. For
square-root factors that law is replaced by the normal one with the same mean and variance. A filtered
factor below zero counts as zero in that variance. Zheng also sets the factor itself to zero, which
biases the fit; here it may lie as far below zero as the filter's own error can explain.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.models.base import AbstractRates
from jaxesg.models.descriptions import StateSpace, Transition

# A square-root factor's lowest value, in the filter's standard errors. True factors seldom get there.
_LOWEST_SCORE = -3.0


class Filtered(NamedTuple):
    """The filter's output. All but `loadings` have a row for each date.

    `surprises` and `residuals` are the yields less the model's before and after the date's update,
    and 0 at gaps. `covariances` are the factors' before it, and `shocks` are what it adds to them.
    """

    log_likelihoods: Array
    factors: Array
    shocks: Array
    covariances: Array
    surprises: Array
    residuals: Array
    loadings: Array


def state_space(model: AbstractRates) -> StateSpace:
    """The model's form for the filter. One that has none is refused."""
    if (form := model.state_space()) is None:
        raise model.lacks("estimator from the history of a curve")
    return form


def kalman_filter(
    model: AbstractRates, shift: Array, noise: Array, times: Array, maturities: Array, yields: Array
) -> Filtered:
    """Filter continuously compounded zero rates, a row for each of `times`. NaN marks a gap."""
    form = state_space(model)
    constants, loadings = jax.vmap(form.bond)(maturities)
    loadings /= maturities[:, None]
    seen = ~jnp.isnan(yields)
    gaps = jnp.where(seen, yields, 0.0) - (shift + constants / maturities)[None, :]
    weights = seen / noise[None, :] ** 2
    # With independent errors a date's yields collapse into one precision matrix and one vector, so
    # the loop works only on arrays of the factors' size, however many maturities there are.
    precisions = jnp.einsum("tm,mij->tij", weights, loadings[:, :, None] * loadings[:, None, :])
    evidence = (weights * gaps) @ loadings
    identity = jnp.eye(loadings.shape[1])

    def step(
        prior: tuple[Array, Array], date: tuple[Array, Array, Transition]
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        (mean, covariance), (precision, pull, onward) = prior, date
        updated = jnp.linalg.inv(identity + covariance @ precision) @ covariance
        shock = updated @ (pull - precision @ mean)
        factors = mean + shock
        if model.has_square_roots:
            factors = jnp.maximum(factors, _LOWEST_SCORE * jnp.sqrt(jnp.diag(updated)))
        kept = jnp.outer(onward.memory, onward.memory) * (updated + updated.T) / 2
        following = kept + onward.base + identity * (onward.slope * jnp.maximum(factors, 0.0))[None, :]
        return (onward.drift + onward.memory * factors, following), (mean, covariance, shock, factors)

    steps = jax.vmap(form.transition)(jnp.diff(times, append=times[-1]))
    _, outputs = jax.lax.scan(step, form.prior(), (precisions, evidence, steps))
    means, covariances, shocks, factors = outputs
    _, log_ratios = jnp.linalg.slogdet(identity[None] + covariances @ precisions)
    surprises = seen * (gaps - means @ loadings.T)
    squares = weights * surprises * (surprises - shocks @ loadings.T)
    deviances = log_ratios + jnp.sum(squares + seen * jnp.log(2 * jnp.pi * noise**2)[None, :], axis=1)
    residuals = seen * (gaps - factors @ loadings.T)
    return Filtered(-deviances / 2, factors, shocks, covariances, surprises, residuals, loadings)
