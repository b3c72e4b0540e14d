"""The branches in the steps of a square-root process, as a reverse pass meets them."""

from typing import TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.models.square_root.steps import Move, QuadraticExponential, Shape, squared_normal
from jaxesg.numerics.special import safe_divide
from jaxesg.simulation.stepper import AbstractStepper, Normals

Stepper = TypeVar("Stepper", bound=AbstractStepper)


def without_idle_branches(stepper: Stepper) -> Stepper:
    """The same stepper with the same leaves, less the branches of QE that no path can take.

    Reverse mode fills in the intermediate values of a branch that is not taken, at twice the cost.
    """

    def is_qe(part: object) -> bool:
        return isinstance(part, QuadraticExponential)

    same: Stepper = jax.tree.map(
        lambda part: _pruned(part) if is_qe(part) else part, stepper, is_leaf=is_qe
    )
    return same


def _pruned(step: QuadraticExponential) -> eqx.Module:
    return step if jax.device_get(step).can_switch() else _Quadratic(step)


@final
class _Quadratic(eqx.Module):
    normals = 1
    step: QuadraticExponential

    def __call__(self, x: Array, normals: Normals, loading: Array | float = 0.0) -> Move:
        return self.step.quadratic_move(x, normals[0], loading, _squared_normal)


_squared_normal = jax.custom_jvp(squared_normal)


@_squared_normal.defjvp
def _squared_normal_jvp(primals: Shape, tangents: Shape) -> tuple[Shape, Shape]:
    # Written out, the derivative needs no division beyond the three of the value. The barriers stop
    # the reverse pass from repeating it in the sum for each parameter.
    (mean, unit_variance, sigma), d_sigma = primals, tangents[2]
    d_mean, d_variance = jax.lax.optimization_barrier(tangents[:2])
    centre, over_centre = _root_and_inverse(mean**2 - sigma**2 * unit_variance / 2)
    factor = safe_divide(0.5, mean + centre)
    spread = unit_variance * factor
    root, over_root = _root_and_inverse(centre * spread)
    d_centre = jax.lax.optimization_barrier(
        over_centre * (mean * d_mean - sigma**2 / 4 * d_variance - sigma * unit_variance / 2 * d_sigma)
    )
    d_spread = factor * (d_variance - 2 * spread * (d_mean + d_centre))
    d_linear = over_root * (spread * d_centre + centre * d_spread)
    return (centre, 2 * root, sigma * spread), (d_centre, d_linear, sigma * d_spread + spread * d_sigma)


def _root_and_inverse(x: Array) -> tuple[Array, Array]:
    """sqrt(x) and one over it, or zeros where x <= 0."""
    inverse = jnp.where(x > 0, jax.lax.rsqrt(jnp.maximum(x, np.finfo(x.dtype).tiny)), 0.0)
    return x * inverse, inverse
