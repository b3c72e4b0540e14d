"""Roots in a user's coefficients, such as `sqrt(max(x, 0))`, whose derivatives blow up at zero.

The coefficients are traced, and evaluated again with two changes. Neither alters their values.

1. A root of zero has a slope of zero. Autodiff would give it infinity times zero.
2. The higher-order terms of a scheme come from a Taylor series, which fails where one step moves a
   root's argument u by more than u itself. There those terms see only a share of the move. The share
   falls continuously to zero with u, so that paths stay differentiable in the parameters. This is only
   for coefficients with a kink, such as `max` or `abs`, which shows that paths are meant to reach zero.

A root is `sqrt`, `cbrt` or a power, of something that depends on the time or the state.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Literal

from jaxesg.simulation.schemes import AbstractScheme, Euler, along, columns, dot
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepperWrapper, Normals

# Given a root's argument and its exponent, this returns the argument to use.
Visitor: TypeAlias = Callable[[Array, Entry], Array]

# By the name of JAX's primitive. That of a power is its second operand.
_EXPONENTS = {"sqrt": 1 / 2, "cbrt": 1 / 3, "pow": None}
# A function with a derivative of its own, such as `relu`, may hide a kink.
_KINKS = {"max", "min", "abs", "clamp", "sign", "select_n", "gt", "ge", "lt", "le", "custom_jvp_call"}
# The largest move, as a multiple of the argument, that is taken in full. A square-root process that
# meets Feller's condition stays within it under Milstein's scheme. At 8, gradients drown in noise.
_LARGEST_MOVE = 2.0


@final
class RootSafeScheme(AbstractStepperWrapper):
    """A scheme for coefficients that may hold roots. Without any, it is the scheme itself."""

    inner: AbstractScheme

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        scheme, sde, time = self.inner, self.inner.sde, jnp.asarray(time)
        traced = _Traced(lambda t, x: (sde.drift(t, x), sde.diffusion(t, x)), time, state)
        if not traced.has_roots:
            return scheme.step(state, normals, time)
        damp = traced.has_kinks and not isinstance(scheme, Euler)
        coefficients = _damped(traced, scheme, time, state) if damp else traced
        moved = type(scheme)(_Coefficients(coefficients, sde.drivers), scheme.length).step(
            state, normals, time
        )
        # A path that is undefined must have undefined derivatives too.
        return tuple(x * jnp.where(jnp.isnan(x), jnp.nan, 1.0) for x in moved)


def with_safe_roots(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, in which a root of zero has a slope of zero."""
    traced = _Traced(function, *arguments)
    return (traced if traced.has_roots else function)(*arguments)


@final
class _Coefficients(AbstractSDE):
    both: Callable[[Array, Vector], Any] = eqx.field(static=True)
    brownian_motions: int = eqx.field(static=True)

    @property
    def drivers(self) -> int:
        return self.brownian_motions

    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        return self.both(time, x)[0]

    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        return self.both(time, x)[1]


def _damped(
    traced: "_Traced", scheme: AbstractScheme, time: Array, state: Vector
) -> Callable[[Array, Vector], Any]:
    """The coefficients for one step from `state`, with each root's argument slowed if it is near 0."""

    def arguments(now: Array, x: Vector) -> list[Array]:
        found = []

        def note(argument: Array, exponent: Entry) -> Array:
            # Any other power has two bounded derivatives, or is itself unbounded.
            steep = (exponent > 0) & (exponent < 2) & (exponent != 1)
            found.append(jnp.where(steep, argument, 1.0))
            return argument

        traced(now, x, visit=note)
        return found

    drift, diffusion = traced(time, state)
    speeds = [along(arguments, loadings)(time, state) for loadings in columns(diffusion)]
    durations = [scheme.length] * len(speeds)
    if scheme.weak_order > 1:  # only then does it differentiate along the drift
        speeds.append(along(arguments, drift, in_time=True)(time, state))
        durations.append(scheme.length**2)
    starts = arguments(time, state)
    squared_moves = [dot([row[n] ** 2 for row in speeds], durations) for n in range(len(starts))]

    def coefficients(now: Array, x: Vector) -> Any:
        roots = zip(starts, squared_moves, strict=True)

        def slow(argument: Array, _: Entry) -> Array:
            start, squared_move = next(roots)
            allowed = (_LARGEST_MOVE * start) ** 2
            near = allowed < squared_move
            share = (allowed / jnp.where(near, squared_move, 1.0)).astype(argument.dtype)
            return jnp.where(near, start + jnp.where(near, share, 1.0) * (argument - start), argument)

        return traced(now, x, visit=slow)

    return coefficients


class _Traced:
    """A function of arrays as a list of JAX's primitives. Plain numbers in its result stay plain."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._program, shapes, self._plain = eqx.filter_make_jaxpr(function)(*arguments)
        self._structure = jax.tree.structure(shapes)
        self._moving = [True] * len(self._program.jaxpr.invars)
        equations = list(_all_equations(self._program, self._moving))
        self.has_roots = any(_is_root(*pair) for pair in equations)
        self.has_kinks = any(any(moving) and one.primitive.name in _KINKS for one, moving in equations)

    def __call__(self, *arguments: Any, visit: Visitor = lambda argument, _: argument) -> Any:
        results = _evaluate(self._program, jax.tree.leaves(arguments), self._moving, visit)
        return eqx.combine(jax.tree.unflatten(self._structure, results), self._plain)


def _equations(program: Any, moving_inputs: list[bool]) -> Iterator[tuple[Any, list[bool]]]:
    """Each equation, and whether each of its operands depends on a moving input."""
    moving = {name for name, moves in zip(program.jaxpr.invars, moving_inputs, strict=True) if moves}
    for equation in program.jaxpr.eqns:
        operands = [not isinstance(name, Literal) and name in moving for name in equation.invars]
        if any(operands):
            moving.update(equation.outvars)
        yield equation, operands


def _is_root(equation: Any, moving: list[bool]) -> bool:
    return (
        equation.primitive.name in _EXPONENTS
        and moving[0]
        and all(jnp.issubdtype(name.aval.dtype, jnp.floating) for name in equation.invars)
    )


def _all_equations(program: Any, moving_inputs: list[bool]) -> Iterator[tuple[Any, list[bool]]]:
    """As `_equations`, with those of the compiled functions that it calls."""
    for equation, moving in _equations(program, moving_inputs):
        if equation.primitive.name == "jit":
            yield from _all_equations(equation.params["jaxpr"], moving)
        else:
            yield equation, moving


def _evaluate(program: Any, inputs: list[Any], moving_inputs: list[bool], visit: Visitor) -> list[Any]:
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True))

    def read(name: Any) -> Any:
        return name.val if isinstance(name, Literal) else values[name]

    for equation, moving in _equations(program, moving_inputs):
        primitive, operands = equation.primitive, list(map(read, equation.invars))
        if primitive.name == "jit":
            results = _evaluate(equation.params["jaxpr"], operands, moving, visit)
        elif _is_root(equation, moving):
            results = [_root(equation, visit, *operands)]
        else:
            found = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
            results = found if primitive.multiple_results else [found]
        values.update(zip(equation.outvars, results, strict=True))
    return [jnp.asarray(read(name)) for name in jaxpr.outvars]


def _root(equation: Any, visit: Visitor, argument: Array, *power: Array) -> Array:
    """The root, with no slope at zero or where it is undefined."""

    def root(x: Array) -> Array:
        return equation.primitive.bind(x, *power, **equation.params)

    exponent = _EXPONENTS[equation.primitive.name] or jnp.asarray(power[0])
    x = visit(argument, exponent)
    value = jax.lax.stop_gradient(root(jax.lax.stop_gradient(x)))
    flat = ((x == 0) & (exponent > 0)) | jnp.isnan(value)
    if power:  # the first and second powers keep their derivatives at zero
        value = jnp.where(exponent == 1, x, jnp.where(exponent == 2, x * x, value))
    return jnp.where(flat, value, root(jnp.where(flat, 1.0, x)))
