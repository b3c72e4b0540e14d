"""The chain rule through a fit: what fitting a model again adds to the derivatives of any figures.

The formula is that of `calibration.sensitivity`. Its second derivatives are central differences, in
the fit's few coordinates, of the objective's gradient in all of its inputs. So only one first
derivative of the pricer is compiled, and the rest is small matrices.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.calibration.fit import Fit
from jaxesg.calibration.problem import Problem
from jaxesg.calibration.sensitivity import inverse_hessian, require_optimum
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions

Inputs = TypeVar("Inputs")

# The coordinates are logarithms and correlations, so one step suits them all.
_STEP = 1e-5


def quoted(fit: Fit) -> Floats:
    """A fit's quotes as the market gives them: volatilities for swaptions, and otherwise prices."""
    problem = require_optimum(fit).problem
    if isinstance(problem.quotes.instruments, Swaptions):
        return np.asarray(problem.quotes.volatilities(problem.economy, fit.market))
    return fit.market


def through_refit(
    fit: Fit, build: Callable[[Inputs], Economy], inputs: Inputs, slopes: Mapping[str, Floats]
) -> tuple[Inputs, Floats]:
    """The derivatives of some figures, through the fit alone, to `inputs` and to the `quoted` quotes.

    `slopes` are their derivatives to the parameters of `build(inputs)`, which is the fitted economy.
    Those and the results have a first axis over the figures.
    """
    problem, point = optimum = require_optimum(fit)
    quotes, free = quoted(fit), problem.space.free(point)

    def at(move: Floats) -> Any:
        return jax.device_get(_gradient_and_values((point + move, inputs, quotes), problem, build))

    # Coordinates on a bound stay there, and the pricer need not work beyond it.
    moves = _STEP * np.diag(free)
    (hessian, *mixed), values = jax.tree.map(
        lambda *ends: np.subtract(ends[: len(point)], ends[len(point) :]) / (2 * _STEP),
        *map(at, np.vstack([moves, -moves])),
    )
    (gradient, _, _), _ = at(np.zeros_like(point))
    inverse = inverse_hessian(optimum, (hessian + hessian.T) / 2, gradient)
    by_coordinate = sum(
        np.inner(*(part.reshape(len(part), -1) for part in (slopes[f"{problem.name}.{key}"], moved)))
        for key, moved in values.items()
    )
    of_inputs, of_quotes = jax.tree.map(
        lambda leaf: np.tensordot(by_coordinate @ -inverse, leaf, 1), mixed
    )
    require_finite("the derivatives of the fit", (of_inputs, of_quotes))
    return of_inputs, of_quotes


@eqx.filter_jit
def _gradient_and_values(
    arguments: tuple[Floats, Inputs, Floats], problem: Problem, build: Callable[[Inputs], Economy]
) -> Any:
    def objective(point: Array, inputs: Inputs, given: Array) -> tuple[Array, dict[str, Array]]:
        economy, old = build(inputs), problem.quotes
        new: Quotes = eqx.tree_at(lambda held: held.prices, old, given)
        if isinstance(old.instruments, Swaptions):
            new = Quotes.from_volatilities(economy, old.instruments, given, old.vol_type, old.shift)
        moved = replace(problem, economy=economy, quotes=new)
        return jnp.sum(moved.residuals(point) ** 2), moved.values(point)

    return jax.grad(objective, (0, 1, 2), has_aux=True)(*arguments)
