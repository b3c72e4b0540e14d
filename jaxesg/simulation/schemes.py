"""Schemes for any SDE, each of which builds on the one before.

    Euler      X' = X + a h + b dW
    Milstein   X' = Euler's step + 1/2 sum_jk L^j b_k (dW_j dW_k - V_jk),      V = h I
    weak2      X' = Milstein's step + 1/2 L^0 a h^2 + 1/2 sum_k (L^k a + L^0 b_k) dW_k h

    L^j = sum_i b_ij d/dx_i
    L^0 = d/dt + sum_i a_i d/dx_i + 1/2 sum_k (second derivative along b_k)

Milstein's scheme has its cross terms, but no Levy areas. weak2 is the simplified second-order weak
scheme (Glasserman 2004, section 6.2.2).
In it, V_jk = -V_kj = +-h stands in for the Levy areas.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.errors import InputError
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepper, Normals

# A function of time and the state, whose value is any nest of sequences.
Field = Callable[[Array, Vector], Any]


class AbstractScheme(AbstractStepper):
    """A stepper for any SDE. Its orders hold for smooth coefficients.

    Noise commutes if L^j b_k = L^k b_j for all drivers j and k, as it does with a single driver.
    """

    weak_order: ClassVar[float]
    strong_order: ClassVar[float]
    strong_order_if_noise_commutes: ClassVar[float]

    sde: AbstractSDE
    length: float = eqx.field(static=True)

    @property
    def drivers(self) -> int:
        return self.sde.drivers

    @property
    def normals(self) -> int:
        return self.drivers

    def check(self) -> None:
        refuse_explosion(self.sde.fastest_reversion() * self.length)

    def increments(self, normals: Normals) -> list[Array]:
        """The Brownian increments of a step."""
        return [normal * self.length**0.5 for normal in normals[: self.drivers]]


def refuse_explosion(reversion_per_step: float) -> None:
    """Refuse a step over which mean reversion overshoots so far that explicit schemes explode."""
    if reversion_per_step >= 2:
        raise InputError(
            "this scheme explodes when mean reversion x step length is 2 or more, and here it is "
            f"{reversion_per_step:.3g}: take shorter steps (raise steps_per_year), "
            "or use the default scheme"
        )


def is_zero(entry: Entry) -> bool:
    """Whether an entry is known to vanish without computing anything."""
    return isinstance(entry, int | float) and entry == 0


def dot(entries: Iterable[Entry], weights: Iterable[Entry]) -> Entry:
    """The sum of products, without those that are known to vanish."""
    pairs = zip(entries, weights, strict=True)
    return sum((a * b for a, b in pairs if not (is_zero(a) or is_zero(b))), start=0.0)


def along(field: Field, direction: Sequence[Entry], in_time: bool = False) -> Field:
    """The derivative of a field in a fixed direction of the state, and if asked of time too."""

    def derivative(time: Array, x: Vector) -> Any:
        point, speeds = (time, *x), (float(in_time), *direction)
        moving = {
            n: jnp.asarray(v, jnp.result_type(point[n])) for n, v in enumerate(speeds) if not is_zero(v)
        }
        constant: list[bool] = []

        def at(moved: dict[int, Array]) -> Any:
            now, *state = (moved.get(n, value) for n, value in enumerate(point))
            value = field(now, tuple(state))
            constant[:] = [isinstance(leaf, int | float) for leaf in jax.tree.leaves(value)]
            return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), value)

        _, slopes = jax.jvp(at, ({n: point[n] for n in moving},), (moving,))
        leaves, structure = jax.tree.flatten(slopes)
        return jax.tree.unflatten(
            structure, [0.0 if c else s for c, s in zip(constant, leaves, strict=True)]
        )

    return derivative


def columns(diffusion: Sequence[Sequence[Entry]]) -> list[tuple[Entry, ...]]:
    """Each driver's loadings on the variables."""
    return list(zip(*diffusion, strict=True))


@final
class Euler(AbstractScheme):
    """Strong order 1/2, or 1 if the diffusion does not depend on the state."""

    weak_order = 1.0
    strong_order = strong_order_if_noise_commutes = 0.5

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        increments = self.increments(normals)
        rows = zip(state, self.sde.drift(time, state), self.sde.diffusion(time, state), strict=True)
        return tuple(x + drift * self.length + dot(row, increments) for x, drift, row in rows)


@final
class Milstein(AbstractScheme):
    """Strong order 1 if the noise commutes. Otherwise the missing areas leave Euler's 1/2."""

    weak_order = 1.0
    strong_order = 0.5
    strong_order_if_noise_commutes = 1.0

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        drivers = range(self.drivers)
        centres = [[self.length * (j == k) for k in drivers] for j in drivers]
        return milstein_step(self, state, normals, time, centres)


def milstein_step(
    scheme: AbstractScheme,
    state: Vector,
    normals: Normals,
    time: Array,
    centres: Sequence[Sequence[Entry]],
) -> Vector:
    """The step, with `centres` as V."""
    sde, increments = scheme.sde, scheme.increments(normals)
    moved = Euler(sde, scheme.length).step(state, normals, time)
    for j, loadings in enumerate(columns(sde.diffusion(time, state))):
        slopes = along(sde.diffusion, loadings)(time, state)
        integrals = [(increments[j] * dw - v) / 2 for dw, v in zip(increments, centres[j], strict=True)]
        moved = tuple(x + dot(row, integrals) for x, row in zip(moved, slopes, strict=True))
    return moved


@final
class Weak2(AbstractScheme):
    """Weak order 2, whether or not the noise commutes."""

    weak_order = 2.0
    strong_order = 0.5
    strong_order_if_noise_commutes = 1.0

    @property
    def normals(self) -> int:
        return 2 * self.drivers - 1 if self.drivers else 0

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        sde, length, increments = self.sde, self.length, self.increments(normals)
        # Products of one sign a driver are uncorrelated, and that is all that order 2 asks of V.
        signs: list[Entry] = [1.0, *(jnp.where(z > 0, 1.0, -1.0) for z in normals[self.drivers :])]
        drivers = range(self.drivers)
        centres = [
            [length if j == k else (1 if j < k else -1) * length * signs[j] * signs[k] for k in drivers]
            for j in drivers
        ]
        drift, diffusion = sde.drift(time, state), sde.diffusion(time, state)

        def generator(field: Field) -> Vector:
            total = along(field, drift, in_time=True)(time, state)
            for loadings in columns(diffusion):
                curvature = along(along(field, loadings), loadings)(time, state)
                total = jax.tree.map(lambda first, second: first + second / 2, total, curvature)
            return total

        # L^0 is linear, so it is applied once, to a h + b dW.
        def euler_move(now: Array, x: Vector) -> list[Entry]:
            rows = zip(sde.drift(now, x), sde.diffusion(now, x), strict=True)
            return [rate * length + dot(row, increments) for rate, row in rows]

        parts = zip(
            milstein_step(self, state, normals, time, centres),
            generator(euler_move),
            along(sde.drift, [dot(row, increments) for row in diffusion])(time, state),
            strict=True,
        )
        return tuple(x + (of_l0 + of_lk) * (length / 2) for x, of_l0, of_lk in parts)


SCHEMES: dict[str, type[AbstractScheme]] = {"euler": Euler, "milstein": Milstein, "weak2": Weak2}
