"""The box in which a model's parameters are searched for.

Positive parameters are searched in logarithms, so that all coordinates have a like scale. With the
Feller condition, sigma's coordinate is ln(sigma / sqrt(2 kappa theta)): the condition is then a bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import InputError
from jaxesg.models.base import AbstractModel
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.cir import CIR
from jaxesg.models.g2 import G2
from jaxesg.models.heston import Heston
from jaxesg.models.hull_white import HullWhite
from jaxesg.numerics.checks import Floats


class Range(NamedTuple):
    """The bounds of one parameter, and the usual values from which further starts are drawn."""

    name: str
    lower: float
    upper: float
    usual: tuple[float, float]

    @property
    def logarithmic(self) -> bool:
        """Whether it is searched in logarithms."""
        return self.lower > 0

    def coordinates(self, values: tuple[float, float]) -> Floats:
        """Values of the parameter, on the scale of the search."""
        return np.log(values) if self.logarithmic else np.array(values)


_RANGES: dict[type[AbstractModel], tuple[Range, ...]] = {
    CIR: (
        Range("kappa", 1e-4, 10.0, (0.005, 1.0)),
        Range("theta", 1e-4, 1.0, (0.01, 0.1)),
        Range("sigma", 1e-4, 1.0, (0.02, 0.15)),
        Range("x0", 1e-6, 0.5, (0.001, 0.05)),
    ),
    Heston: (
        Range("v0", 1e-4, 1.0, (0.01, 0.1)),
        Range("kappa", 1e-2, 50.0, (0.3, 6.0)),
        Range("theta", 1e-4, 1.0, (0.01, 0.1)),
        Range("sigma", 1e-3, 10.0, (0.2, 1.2)),
        Range("rho", -0.999, 0.999, (-0.9, 0.0)),
    ),
    HullWhite: (Range("a", 1e-4, 3.0, (0.01, 0.3)), Range("sigma", 1e-5, 0.2, (0.003, 0.02))),
    G2: (
        Range("a", 1e-4, 3.0, (0.1, 1.0)),
        Range("sigma", 1e-5, 0.2, (0.003, 0.03)),
        Range("b", 1e-4, 3.0, (0.005, 0.1)),
        Range("eta", 1e-5, 0.2, (0.003, 0.03)),
        Range("rho", -0.999, 0.999, (-0.95, 0.0)),
    ),
    BlackScholes: (Range("sigma", 1e-3, 2.0, (0.1, 0.4)),),
}
_FELLER_RANGE = Range("sigma", 1e-3, 1.0, (0.4, 1.0))
# Keeps 2 kappa theta >= sigma^2 true after rounding.
_FELLER_MARGIN = 1 - 1e-12


@dataclass(frozen=True)
class Space:
    """A map between a model's fitted parameters and one vector of coordinates."""

    ranges: tuple[Range, ...]
    shapes: tuple[tuple[int, ...], ...]
    feller: bool

    @staticmethod
    def of(model: AbstractModel, feller: bool) -> "Space":
        """The space of a model."""
        if type(model) not in _RANGES:
            raise InputError(f"{type(model).__name__} has no parameters to calibrate")
        ranges = _RANGES[type(model)]
        shapes = tuple(model.parameters()[r.name].shape for r in ranges)
        return Space(ranges, shapes, feller and isinstance(model, CIR | Heston))

    def _is_feller(self, searched: Range) -> bool:
        return self.feller and searched.name == "sigma"

    def _each_coordinate(self) -> list[tuple[Range, str]]:
        return [
            (searched, searched.name + "".join(f"[{n + 1}]" for n in position))
            for searched, shape in zip(self.ranges, self.shapes, strict=True)
            for position in np.ndindex(shape)
        ]

    def _searched(self) -> list[Range]:
        return [_FELLER_RANGE if self._is_feller(r) else r for r, _ in self._each_coordinate()]

    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bound of each coordinate."""
        lower, upper = np.array([r.coordinates((r.lower, r.upper)) for r in self._searched()]).T
        return lower, upper

    def scattered(self, count: int) -> Floats:
        """Points spread over the usual values, the same on every run."""
        from scipy.stats import qmc  # slow to load, and most fits have one start

        ends = np.array([r.coordinates(r.usual) for r in self._searched()])
        shares = qmc.Halton(len(ends), rng=0).random(count)
        return ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])

    def clipped(self, values: dict[str, Array]) -> dict[str, Array]:
        """The fitted parameters among `values`, each moved into its range."""
        return {r.name: jnp.clip(values[r.name], r.lower, r.upper) for r in self.ranges}

    def natural(self, values: dict[str, Array]) -> Array:
        """The parameters as one vector, the positive ones in logarithms."""
        parts = [jnp.log(values[r.name]) if r.logarithmic else values[r.name] for r in self.ranges]
        return jnp.concatenate([jnp.ravel(part) for part in parts])

    def encode(self, values: dict[str, Array]) -> Array:
        """The coordinates of parameters that lie in their ranges."""
        if self.feller:
            values = values | {"sigma": values["sigma"] / _feller_limit(values)}
        return self.natural(values)

    def decode(self, point: Array) -> dict[str, Array]:
        """The parameters at a point."""
        parts = jnp.split(point, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1])
        values = {
            r.name: (jnp.exp(part) if r.logarithmic else part).reshape(shape)
            for r, shape, part in zip(self.ranges, self.shapes, parts, strict=True)
        }
        if self.feller:
            values["sigma"] *= _feller_limit(values)
        return values

    def binding(self, point: Floats) -> tuple[str, ...]:
        """The bounds that a point lies on, in words."""
        found = []
        for (searched, label), value, lower, upper in zip(
            self._each_coordinate(), point, *self.bounds(), strict=True
        ):
            at_lower, at_upper = value < lower + 1e-6, value > upper - 1e-6
            if self._is_feller(searched) and (at_lower or at_upper):
                found.append(f"{label} {'on the Feller limit' if at_upper else 'has vanished'}")
            elif at_lower or at_upper:
                side, bound = ("lower", searched.lower) if at_lower else ("upper", searched.upper)
                found.append(f"{label} at its {side} bound {bound:g}")
        return tuple(found)


def _feller_limit(values: dict[str, Array]) -> Array:
    return _FELLER_MARGIN * jnp.sqrt(2 * values["kappa"] * values["theta"])
