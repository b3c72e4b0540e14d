"""The box in which the Kalman filter's parameters are searched for.

Positive parameters are searched in logarithms. Two of CIR's coordinates turn conditions into bounds:
`lambda1` is searched as the real-world kappa, which must be positive for the filter to start, and
`sigma`, under the Feller condition, as a share of sqrt(2 kappa theta).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.models.base import AbstractRates
from jaxesg.models.cir import CIR
from jaxesg.models.g2 import G2
from jaxesg.models.hull_white import HullWhite
from jaxesg.numerics.checks import Floats

_SPEED, _VOLATILITY, _PRICE = (1e-4, 10.0), (1e-4, 0.29), (-5.0, 5.0)
_RANGES: dict[type[AbstractRates], dict[str, tuple[float, float]]] = {
    CIR: {"kappa": _SPEED, "theta": (1e-4, 0.99), "sigma": (1e-3, 1.0), "lambda1": (1e-3, 20.0)},
    HullWhite: {"a": _SPEED, "sigma": _VOLATILITY, "lambda_r": _PRICE},
    G2: {"a": _SPEED, "sigma": _VOLATILITY, "b": _SPEED, "eta": _VOLATILITY, "rho": (-0.999, 0.999)}
    | {"lambda_x": _PRICE, "lambda_y": _PRICE},
}
# The parameters that do the same for each factor, the speeds first.
_FACTOR_ROLES = (("kappa", "a", "b"), ("theta",), ("sigma", "eta"), ("lambda1", "lambda_x", "lambda_y"))
LARGEST_SHIFT, LARGEST_NOISE = 0.3, 0.1
# Keeps 2 kappa theta >= sigma^2 true after rounding.
_FELLER_MARGIN = 1 - 1e-12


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

    @staticmethod
    def of(model: AbstractRates, maturities: int, least_noise: float) -> "RatesSpace":
        """The space of a model that is observed at so many maturities."""
        shapes = {name: value.shape for name, value in model.parameters().items()}
        shapes |= {"shift": (), "noise": (maturities,)}
        measurement = {"shift": (-LARGEST_SHIFT, LARGEST_SHIFT), "noise": (least_noise, LARGEST_NOISE)}
        ranges = _RANGES[type(model)] | measurement
        return RatesSpace(tuple(_Block(name, shapes[name], *ends) for name, ends in ranges.items()))

    def names(self) -> list[str]:
        """The parameter that each coordinate belongs to."""
        return [block.name for block in self.blocks for _ in np.ndindex(block.shape)]

    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bound of each coordinate."""
        lower = np.concatenate([block.coordinates(block.lower) for block in self.blocks])
        return lower, np.concatenate([block.coordinates(block.upper) for block in self.blocks])

    def encode(self, values: dict[str, Floats], feller: bool) -> Floats:
        """The coordinates of the parameters, which may lie outside the bounds."""
        if "lambda1" in values:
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
        if "lambda1" in values:
            limit = _FELLER_MARGIN * jnp.sqrt(2 * values["kappa"] * values["theta"])
            values["sigma"] *= jnp.where(feller, limit, 1.0)
            values["lambda1"] = values["kappa"] - values["lambda1"]
        return values

    def in_order_of(self, start: Floats, point: Floats) -> Floats:
        """`point` with its factors ranked by speed as at `start`: the likelihood is blind to that."""
        names = np.array(self.names())
        roles = [np.flatnonzero(np.isin(names, role)) for role in _FACTOR_ROLES]
        speeds, *others = (places for places in roles if places.size)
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
