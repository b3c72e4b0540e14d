"""The box in which the Kalman filter's parameters are searched for.

Positive parameters are searched in logarithms. With square-root factors, two coordinates turn
conditions into bounds: `lambda1` is searched as the real-world kappa, which must be positive for the
filter to start, and `sigma`, under the Feller condition, as a share of sqrt(2 kappa theta).

Unlike a calibration's `Space` it has the premia and the filter's own parameters, and it holds a
parameter by equal bounds, so that one compilation serves whatever is held.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.calibration.history.kalman import state_space
from jaxesg.calibration.space import FELLER_MARGIN
from jaxesg.models.base import AbstractRates
from jaxesg.numerics.checks import Floats

LARGEST_SHIFT, LARGEST_NOISE = 0.3, 0.1


class _Block(NamedTuple):
    name: str
    shape: tuple[int, ...]
    lower: float
    upper: float

    def coordinates(self, values: Floats | float) -> Floats:
        entries = np.broadcast_to(values, self.shape).ravel()
        return np.log(np.maximum(entries, 1e-12)) if self.lower > 0 else entries


@dataclass(frozen=True)
class RatesSpace:
    """A map between one vector and a model's parameters, with the filter's `shift` and `noise`."""

    blocks: tuple[_Block, ...]
    roles: tuple[tuple[str, ...], ...]
    has_square_roots: bool

    @staticmethod
    def of(model: AbstractRates, maturities: int, least_noise: float) -> "RatesSpace":
        """The space of a model that is observed at so many maturities."""
        shapes = {name: value.shape for name, value in model.parameters().items()}
        shapes |= {"shift": (), "noise": (maturities,)}
        measurement = {"shift": (-LARGEST_SHIFT, LARGEST_SHIFT), "noise": (least_noise, LARGEST_NOISE)}
        form = state_space(model)
        bounds = {**form.bounds, **measurement}
        blocks = tuple(_Block(name, shapes[name], *ends) for name, ends in bounds.items())
        return RatesSpace(blocks, form.roles, model.has_square_roots)

    def names(self) -> list[str]:
        """The parameter that each coordinate belongs to."""
        return [block.name for block in self.blocks for _ in np.ndindex(block.shape)]

    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bound of each coordinate."""
        lower = np.concatenate([block.coordinates(block.lower) for block in self.blocks])
        return lower, np.concatenate([block.coordinates(block.upper) for block in self.blocks])

    def encode(self, values: dict[str, Floats], feller: bool) -> Floats:
        """The coordinates of the parameters, which may lie outside the bounds."""
        if self.has_square_roots:
            limit = np.sqrt(2 * values["kappa"] * values["theta"]) + 1e-30 if feller else 1.0
            speed = values["kappa"] - values["lambda1"]
            values = values | {"sigma": values["sigma"] / limit, "lambda1": speed}
        return np.concatenate([block.coordinates(values[block.name]) for block in self.blocks])

    def decode(self, point: Array, feller: Array) -> dict[str, Array]:
        """The parameters at a point."""
        parts = jnp.split(point, np.cumsum([math.prod(block.shape) for block in self.blocks])[:-1])
        values = {
            block.name: (jnp.exp(part) if block.lower > 0 else part).reshape(block.shape)
            for block, part in zip(self.blocks, parts, strict=True)
        }
        if self.has_square_roots:
            limit = FELLER_MARGIN * jnp.sqrt(2 * values["kappa"] * values["theta"])
            values["sigma"] *= jnp.where(feller, limit, 1.0)
            values["lambda1"] = values["kappa"] - values["lambda1"]
        return values

    def in_order_of(self, start: Floats, point: Floats) -> Floats:
        """`point` with its factors ranked by speed as at `start`: the likelihood is blind to that."""
        names = np.array(self.names())
        speeds, *others = (np.flatnonzero(np.isin(names, role)) for role in self.roles)
        ranks = np.argsort(np.argsort(start[speeds], kind="stable"))
        order, ordered = np.argsort(point[speeds], kind="stable")[ranks], point.copy()
        for places in (speeds, *others):
            ordered[places] = point[places[order]]
        return ordered

    def binding(self, side: Floats, feller: bool) -> tuple[str, ...]:
        """The bounds in words, for coordinates on their lower (-1) or upper (+1) one.

        The floor under the noise is left out: it is a setting, and most curves meet it.
        """
        found = []
        entries = [(block, place) for block in self.blocks for place in np.ndindex(block.shape)]
        for (block, place), sign in zip(entries, side, strict=True):
            name = "real-world kappa" if block.name == "lambda1" else block.name
            label = name + "".join(f"[{n + 1}]" for n in place)
            if sign and feller and name == "sigma":
                found.append(f"{label} {'on the Feller limit' if sign > 0 else 'has vanished'}")
            elif sign and not (name == "noise" and sign < 0):
                end = f"upper bound {block.upper:g}" if sign > 0 else f"lower bound {block.lower:g}"
                found.append(f"{label} at its {end}")
        return tuple(found)
