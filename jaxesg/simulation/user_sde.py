"""A user's own model, from two plain functions."""

from collections.abc import Callable, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import ParameterError, require_choice
from jaxesg.numerics.checks import Numbers, parameter
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.dynamics import AbstractDynamics, AbstractObserver
from jaxesg.simulation.roots import RootSafeScheme
from jaxesg.simulation.scenarios import observe_paths
from jaxesg.simulation.schemes import SCHEMES
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import AbstractStepper, Measure


@final
class SDE(AbstractSDE, AbstractDynamics):
    """dX = drift(t, X, parameters) dt + diffusion(t, X, parameters) dW, with independent drivers.

    X is a tuple of scalars. Write both functions with `jax.numpy`. The measure is whichever the drift
    describes. For a model that goes into an `Economy`, see `AbstractDiffusionRates` and
    `AbstractDiffusionIndex`.

    Args:
        drift: returns a value for each variable.
        diffusion: returns a row for each variable, with a value for each driver.
        start: the value of each variable today.
        parameters: any pytree of numbers. New values of it compile nothing.

    Examples:
        >>> SDE(lambda t, x, p: [p[0] * x[0]], lambda t, x, p: [[p[1] * x[0]]], [100.0], (0.05, 0.2))
    """

    drift_function: Callable[..., Any] = eqx.field(static=True)
    diffusion_function: Callable[..., Any] = eqx.field(static=True)
    start: Array
    parameters: Any
    brownian_motions: int = eqx.field(static=True)

    def __init__(
        self,
        drift: Callable[[Array, Vector, Any], Sequence[Entry]],
        diffusion: Callable[[Array, Vector, Any], Sequence[Sequence[Entry]]],
        start: Numbers,
        parameters: Any = None,
    ) -> None:
        self.drift_function, self.diffusion_function = drift, diffusion
        self.start = jnp.ravel(parameter("start", start, shape=None))
        self.parameters = jax.tree.map(lambda v: parameter("parameters", v, shape=None), parameters)
        size = len(self.start)
        if _shape(drift, self.start, self.parameters) != (size,):
            raise ParameterError("drift", f"must return a list of {size} values, one a variable")
        shape = _shape(diffusion, self.start, self.parameters)
        if len(shape) != 2 or shape[0] != size:
            raise ParameterError("diffusion", f"must return {size} rows, each with a value a driver")
        self.brownian_motions = shape[1]

    @property
    def drivers(self) -> int:
        return self.brownian_motions

    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        return list(self.drift_function(time, x, self.parameters))

    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        return [list(row) for row in self.diffusion_function(time, x, self.parameters)]

    def initial_state(self) -> Vector:
        return tuple(self.start)

    def stepper(self, scheme: str | None, length: float, measure: Measure) -> AbstractStepper:
        require_choice("scheme", scheme or "euler", SCHEMES)
        return RootSafeScheme(SCHEMES[scheme or "euler"](self, length))

    def observer(self, time: Array, terms: Array) -> AbstractObserver[Array]:
        return _StateObserver()


@final
class _StateObserver(AbstractObserver[Array]):
    def __call__(self, state: Vector) -> Array:
        return jnp.stack(state)


def _shape(function: Callable[..., Any], start: Array, parameters: Any) -> tuple[int, ...]:
    """The shape of a coefficient, or () if it is ragged."""
    value = jax.eval_shape(lambda x, p: function(jnp.zeros(()), tuple(x), p), start, parameters)
    try:
        return np.shape(jax.tree.map(lambda leaf: np.zeros(leaf.shape), value))
    except ValueError:
        return ()


def simulate_sde(sde: SDE, settings: Settings, progress: Progress | None = None) -> Array:
    """Paths of an SDE. The default scheme is Euler's.

    Args:
        sde: the equation.
        settings: the paths, the dates, the scheme, the sampler and the seed.
        progress: called after each chunk with the work done so far and the total.

    Returns:
        The state, indexed by path, output date and variable.
    """
    return observe_paths(sde, settings, progress)
