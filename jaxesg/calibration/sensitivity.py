"""How fitted parameters move with the quotes, by implicit differentiation.

At a fit the objective's gradient g is zero in each coordinate that is off its bounds, and it stays zero
as the quotes q move. So those coordinates move by -H^-1 dg/dq, and the others are held. H is the full
Hessian: the Gauss-Newton one is right only for a model that matches its quotes.
"""

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.calibration.fit import Fit
from jaxesg.calibration.problem import Optimum, Problem
from jaxesg.errors import InputError, require_choice
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.pricing.quotes import Quotes

Quoted: TypeAlias = Literal["prices", "volatilities"]

# As a share of the greatest curvature. The search cannot place a minimum that is flatter.
_LEAST_CURVATURE = 1e-9
# A longer Newton step means that a parameter is still drifting, towards zero as a rule.
_LONGEST_STEP_LEFT = 0.05


class LinearisedFit(eqx.Module):
    """A calibration as a pure function of its inputs, exact in value and slope at those of the fit."""

    problem: Problem
    point: Array
    gradient: Array
    inverse_hessian: Array

    def __call__(self, quotes: Quotes, economy: Economy | None = None) -> dict[str, Array]:
        """The fitted parameters for other prices of the same instruments, for `with_parameters`.

        `economy` changes what the fit held, such as the curve.
        """
        if quotes.instruments.expiry != self.problem.quotes.instruments.expiry:
            raise InputError("the quotes must be of the instruments that were fitted, in their order")
        held = self.problem.economy if economy is None else economy
        return _refit(self, replace(self.problem, quotes=quotes, economy=held))


def linearise(fit: Fit) -> LinearisedFit:
    """The fit as a function that JAX can transform. A fit without derivatives is refused.

    Args:
        fit: a converged fit from `calibrate`.

    Returns:
        A function of other quotes, and optionally another economy, that gives the fitted parameters for
        `with_parameters`. It is exact in value and slope at the quotes of the fit.
    """
    problem, point = optimum = require_optimum(fit)
    hessian, gradient = jax.device_get(_hessian_and_gradient(point, problem))
    inverse = inverse_hessian(optimum, hessian, gradient)
    return LinearisedFit(problem, *jax.device_put((point, gradient, inverse)))


def require_optimum(fit: Fit) -> Optimum:
    """The minimum that a fit found, if it found one."""
    if fit.optimum is None:
        raise InputError("only a fit from `calibrate` has derivatives with respect to its quotes")
    if not fit.converged:
        raise InputError(
            f"the fit of '{fit.optimum.problem.name}' has not converged, so it has no derivatives"
        )
    return fit.optimum


def inverse_hessian(optimum: Optimum, hessian: Floats, gradient: Floats) -> Floats:
    """H^-1 in the coordinates that are off their bounds, and zero in the others."""
    require_finite("the curvature of the fit", hessian)
    space = optimum.problem.space
    free = space.free(optimum.point)
    block, inverse = np.ix_(free, free), np.zeros_like(hessian)
    if free.any():
        _require_minimum(
            hessian[block], gradient[free], np.array(space.labels)[free].tolist(), optimum.problem
        )
        inverse[block] = np.linalg.inv(hessian[block])
    return inverse


def quote_sensitivities(fit: Fit, to: Quoted = "volatilities") -> dict[str, Floats]:
    """The derivative of each fitted parameter with respect to each quote, along a last axis.

    Args:
        fit: a converged fit from `calibrate`.
        to: `prices`, or `volatilities` as decimals in the quotes' own convention.
    """
    require_choice("to", to, get_args(Quoted))
    refit = linearise(fit)
    economy, quotes = refit.problem.economy, refit.problem.quotes
    slopes = {key.partition(".")[2]: np.asarray(value) for key, value in _by_price(refit).items()}
    if to == "volatilities":
        quotes.require_time_value(economy)
        inverse_vegas = np.asarray(_inverse_vegas(economy, quotes))
        slopes = {name: slope / inverse_vegas for name, slope in slopes.items()}
    require_finite("the derivatives of the fit", slopes)
    return slopes


def _require_minimum(hessian: Floats, gradient: Floats, labels: list[str], problem: Problem) -> None:
    curvatures, directions = np.linalg.eigh(hessian)
    if curvatures[0] <= _LEAST_CURVATURE * max(curvatures[-1], _LEAST_CURVATURE):
        loose = np.abs(directions[:, 0])
    else:
        loose = np.abs(np.linalg.solve(hessian, gradient))
        if loose.max() <= _LONGEST_STEP_LEFT:
            return
    names = [label for label, part in zip(labels, loose, strict=True) if part > 0.2 * loose.max()]
    raise InputError(
        f"the fit of '{problem.name}' is degenerate, so it has no derivatives: the quotes do not "
        f"determine {', '.join(names)}. Add quotes, or {problem.remedy}"
    )


def _gradient(point: Array, problem: Problem) -> Array:
    return jax.grad(lambda trial: jnp.sum(problem.residuals(trial) ** 2))(point)


@jax.jit
def _hessian_and_gradient(point: Array, problem: Problem) -> tuple[Array, Array]:
    return jax.jacfwd(lambda trial: (_gradient(trial, problem),) * 2, has_aux=True)(point)


@jax.jit
def _refit(fit: LinearisedFit, problem: Problem) -> dict[str, Array]:
    point = fit.point - fit.inverse_hessian @ (_gradient(fit.point, problem) - fit.gradient)
    return {f"{problem.name}.{key}": value for key, value in problem.values(point).items()}


@jax.jit
def _by_price(fit: LinearisedFit) -> dict[str, Array]:
    quotes = fit.problem.quotes
    return jax.jacfwd(lambda prices: fit(eqx.tree_at(lambda q: q.prices, quotes, prices)))(quotes.prices)


@jax.jit
def _inverse_vegas(economy: Economy, quotes: Quotes) -> Array:
    return jax.grad(lambda prices: quotes.volatilities(economy, prices).sum())(quotes.prices)
