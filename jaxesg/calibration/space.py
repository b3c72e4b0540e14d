"""The box in which a model's parameters are searched for.

Positive parameters are searched in logarithms, so that all coordinates have a like scale. With the
Feller condition, sigma's coordinate is ln(sigma / sqrt(2 kappa theta)): the condition is then a bound.
If sigma is fixed, theta takes the coordinate ln(2 kappa theta / sigma^2), or kappa if theta is too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import ParameterError, require_choice
from jaxesg.models.base import AbstractModel
from jaxesg.models.descriptions import Range
from jaxesg.numerics.checks import Floats, Numbers

# Multiples of the Feller limit. The first of these parameters that is free is searched as one.
_FELLER_RANGES = {
    "sigma": Range("sigma", 1e-3, 1.0, (0.4, 1.0)),
    "theta": Range("theta", 1.0, 1e12, (1.0, 6.0)),
    "kappa": Range("kappa", 1.0, 1e12, (1.0, 6.0)),
}
# Keeps 2 kappa theta >= sigma^2 true after rounding.
FELLER_MARGIN = 1 - 1e-12
_ON_BOUND = 1e-6
# How far a coordinate may pass the Feller limit, in a search for what the condition costs.
_BEYOND_FELLER = 4.0


@dataclass(frozen=True)
class Space:
    """A map between a model's fitted parameters and one vector of coordinates.

    With fixed parameters the Feller limit depends on `held`: the model's own parameters.
    """

    ranges: tuple[Range, ...]
    shapes: tuple[tuple[int, ...], ...]
    # The parameter that is searched as a multiple of its Feller limit.
    feller: str | None

    @staticmethod
    def of(model: AbstractModel, feller: bool, fixed: Sequence[str] = ()) -> "Space":
        """The space of a model's parameters, less those named in `fixed`."""
        if not model.ranges:
            raise model.lacks("parameters to calibrate")
        names, values = [fixed] if isinstance(fixed, str) else list(fixed), model.parameters()
        for name in names:
            require_choice("fixed", name, values)
        ranges = tuple(_from(values[r.name], r) for r in model.ranges if r.name not in names)
        if not ranges:
            raise ParameterError("fixed", "leaves no parameter to calibrate")
        limited = _feller_parameter(values, names) if feller and model.has_square_roots else None
        return Space(ranges, tuple(values[r.name].shape for r in ranges), limited)

    def each_coordinate(self) -> list[tuple[Range, str]]:
        """The parameter and the name of each coordinate."""
        return [
            (searched, searched.name + "".join(f"[{n + 1}]" for n in position))
            for searched, shape in zip(self.ranges, self.shapes, strict=True)
            for position in np.ndindex(shape)
        ]

    def searched(self) -> list[Range]:
        """The range of each coordinate."""
        ranges = [searched for searched, _ in self.each_coordinate()]
        return [_FELLER_RANGES[r.name] if r.name == self.feller else r for r in ranges]

    @property
    def labels(self) -> list[str]:
        """The name of each coordinate, with factors counted from 1."""
        return [label for _, label in self.each_coordinate()]

    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bound of each coordinate."""
        lower, upper = np.array([coordinates(r, (r.lower, r.upper)) for r in self.searched()]).T
        return lower, upper

    def _feller_sides(self) -> Floats:
        """For each coordinate, 1 if the Feller limit is its upper bound, -1 if its lower, or else 0."""
        side = 1.0 if self.feller == "sigma" else -1.0
        return np.array([side * (r.name == self.feller) for r, _ in self.each_coordinate()])

    def on_feller_limit(self, point: Floats) -> NDArray[np.bool_]:
        """Which coordinates of a point the Feller condition holds back."""
        return (self._feller_sides() != 0) & (np.abs(point) < _ON_BOUND)

    def bounds_without_feller(self) -> tuple[Floats, Floats]:
        """`bounds`, with room beyond the Feller limit."""
        (lower, upper), room = self.bounds(), _BEYOND_FELLER * self._feller_sides()
        return lower + np.minimum(room, 0.0), upper + np.maximum(room, 0.0)

    def scattered(self, count: int) -> Floats:
        """Points spread over the usual values, the same on every run."""
        from scipy.stats import qmc  # slow to load, and most fits have one start

        ends = np.array([coordinates(r, r.usual) for r in self.searched()])
        shares = qmc.Halton(len(ends), rng=0).random(count)
        return ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])

    def clipped(self, values: dict[str, Array]) -> dict[str, Array]:
        """The fitted parameters among `values`, each moved into its range."""
        return {r.name: jnp.clip(values[r.name], r.lower, r.upper) for r in self.ranges}

    def natural(self, values: dict[str, Array]) -> Array:
        """The parameters as one vector, the positive ones in logarithms."""
        parts = [jnp.log(values[r.name]) if r.lower > 0 else values[r.name] for r in self.ranges]
        return jnp.concatenate([jnp.ravel(part) for part in parts])

    def encode(self, values: dict[str, Array], held: Mapping[str, Array] | None = None) -> Array:
        """The coordinates of parameters that lie in their ranges."""
        if name := self.feller:
            values = values | {name: values[name] / _feller_limit(name, {**(held or {}), **values})}
        return self.natural(values)

    def decode(self, point: Array, held: Mapping[str, Array] | None = None) -> dict[str, Array]:
        """The fitted parameters at a point."""
        parts = jnp.split(point, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1])
        values = {
            r.name: (jnp.exp(part) if r.lower > 0 else part).reshape(shape)
            for r, shape, part in zip(self.ranges, self.shapes, parts, strict=True)
        }
        if name := self.feller:
            values[name] *= _feller_limit(name, {**(held or {}), **values})
        return values

    def free(self, point: Floats) -> NDArray[np.bool_]:
        """Which coordinates of a point lie on no bound."""
        lower, upper = self.bounds()
        return (point >= lower + _ON_BOUND) & (point <= upper - _ON_BOUND)

    def binding(self, point: Floats) -> tuple[str, ...]:
        """The bounds that a point lies on, in words."""
        found, ranges = [], self.searched()
        at_lower = point < self.bounds()[0] + _ON_BOUND
        for n in np.flatnonzero(~self.free(point)):
            searched, label = ranges[n], self.labels[n]
            side, bound = ("lower", searched.lower) if at_lower[n] else ("upper", searched.upper)
            if searched.name != self.feller:
                found.append(f"{label} at its {side} bound {bound:g}")
            elif bound == 1:
                found.append(f"{label} on the Feller limit")
            else:
                found.append(f"{label} has {'vanished' if at_lower[n] else 'run away'}")
        return tuple(found)


def _from(start: Array, searched: Range) -> Range:
    """The range of a search from this start, which reaches below zero only if the start does."""
    if searched.negative is None or np.min(np.asarray(start)) >= 0:
        return searched
    return searched._replace(lower=searched.negative, plausible=None)


def coordinates(searched: Range, values: Numbers) -> Floats:
    """Values of a parameter on the scale of the search, as one vector."""
    return np.log(np.maximum(np.ravel(values), 1e-12)) if searched.lower > 0 else np.ravel(values)


def _feller_parameter(values: Mapping[str, Array], fixed: Sequence[str]) -> str | None:
    """The free parameter that keeps the Feller condition, if the fixed ones leave that to do."""
    kappa, theta, sigma = (np.asarray(values[name]) for name in ("kappa", "theta", "sigma"))
    if "sigma" in fixed and not sigma.any():
        return None
    free = [name for name in _FELLER_RANGES if name not in fixed]
    if not free and np.any(2 * kappa * theta < FELLER_MARGIN * sigma**2):
        raise ParameterError("fixed", "values break the Feller condition: free one, or turn feller off")
    for name in _FELLER_RANGES:
        if free and name in fixed and np.min(np.asarray(values[name])) <= 0:
            raise ParameterError("fixed", f"holds {name} at 0 or less: free it, or turn feller off")
    return free[0] if free else None


def _feller_limit(name: str, values: Mapping[str, Array]) -> Array:
    if name == "sigma":
        return FELLER_MARGIN * jnp.sqrt(2 * values["kappa"] * values["theta"])
    return (values["sigma"] / FELLER_MARGIN) ** 2 / (2 * values["theta" if name == "kappa" else "kappa"])
