"""The branches in the steps of a square-root process, as a reverse pass meets them."""

from typing import TypeVar, final

import equinox as eqx
import jax
from jax import Array

from jaxesg.models.square_root_steps import _SWITCH, ExactTransition, Move, QuadraticExponential
from jaxesg.simulation.stepper import AbstractStepper, Normals

Stepper = TypeVar("Stepper", bound=AbstractStepper)


def draws_from_a_mixture(stepper: AbstractStepper) -> bool:
    """Whether an exact step has at most one degree of freedom, so that its paths jump with the state."""
    parts = jax.tree.leaves(stepper, lambda part: isinstance(part, ExactTransition))
    return any(
        isinstance(p, ExactTransition) and p.sigma.item() > 0 and not p.smooth.item() for p in parts
    )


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
    switches = step.sigma.item() ** 2 * step.span.item() / 2 > _SWITCH * step.inflow.item()
    return step if switches else _Quadratic(step)


@final
class _Quadratic(eqx.Module):
    normals = 1
    step: QuadraticExponential

    def __call__(self, x: Array, normals: Normals, loading: Array | float = 0.0) -> Move:
        return self.step._quadratic(*self.step._moments(x), normals[0], loading)
