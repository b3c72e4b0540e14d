"""What the generic schemes share: their declared orders, and the operators of Ito's formula."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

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
