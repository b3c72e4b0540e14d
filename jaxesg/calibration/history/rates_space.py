"""The box in which the Kalman filter's parameters are searched for.

Positive parameters are searched in logarithms. With square-root factors, two coordinates turn
conditions into bounds: `lambda1` is searched as the real-world kappa, which must be positive for the
filter to start, and `sigma`, under the Feller condition, as a share of sqrt(2 kappa theta).

A parameter is held by equal bounds, so that one compilation serves whatever is held.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.calibration.history.kalman import state_space
from jaxesg.calibration.space import FELLER_MARGIN, Space, coordinates
from jaxesg.models.base import AbstractRates
from jaxesg.models.descriptions import Range
from jaxesg.numerics.checks import Floats

LARGEST_SHIFT, LARGEST_NOISE = 0.3, 0.1
_LOWEST_SPEED = -0.1


@dataclass(frozen=True)
class RatesSpace:
    """A map between one vector and a model's parameters, with the filter's `shift` and `noise`."""

    box: Space
    roles: tuple[tuple[str, ...], ...]
    has_square_roots: bool

    @staticmethod
    def of(model: AbstractRates, maturities: int, least_noise: float) -> "RatesSpace":
        """The space of a model that is observed at so many maturities."""
        shapes = {name: value.shape for name, value in model.parameters().items()}
        shapes |= {"shift": (), "noise": (maturities,)}
        measurement = {"shift": (-LARGEST_SHIFT, LARGEST_SHIFT), "noise": (least_noise, LARGEST_NOISE)}
        form = state_space(model)
        bounds, speeds = {**form.bounds, **measurement}, form.roles[0]
        # A negative speed of mean reversion has no logarithm, so then they are searched as they are.
        if (slowest := min(np.min(np.asarray(model.parameters()[name])) for name in speeds)) < 0:
            lowest = min(float(slowest), _LOWEST_SPEED)
            bounds |= {name: (lowest, bounds[name][1]) for name in speeds}
        ranges = tuple(Range(name, *ends, ends) for name, ends in bounds.items())
        box = Space(ranges, tuple(shapes[searched.name] for searched in ranges), feller=None)
        return RatesSpace(box, form.roles, model.has_square_roots)

    def names(self) -> list[str]:
        """The parameter that each coordinate belongs to."""
        return [searched.name for searched in self.box.searched()]

    def encode(self, values: dict[str, Floats], feller: bool) -> Floats:
        """The coordinates of the parameters, which may lie outside the bounds."""
        if self.has_square_roots:
            limit = np.sqrt(2 * values["kappa"] * values["theta"]) + 1e-30 if feller else 1.0
            speed = values["kappa"] - values["lambda1"]
            values = values | {"sigma": values["sigma"] / limit, "lambda1": speed}
        parts = zip(self.box.ranges, self.box.shapes, strict=True)
        return np.concatenate(
            [coordinates(r, np.broadcast_to(values[r.name], shape)) for r, shape in parts]
        )

    def decode(self, point: Array, feller: Array) -> dict[str, Array]:
        """The parameters at a point."""
        values = self.box.decode(point)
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
        for searched, entry, sign in zip(self.box.searched(), self.box.labels, side, strict=True):
            name, label = searched.name, entry.replace("lambda1", "real-world kappa")
            if sign and feller and name == "sigma":
                found.append(f"{label} {'on the Feller limit' if sign > 0 else 'has vanished'}")
            elif sign and not (name == "noise" and sign < 0):
                end = (
                    f"upper bound {searched.upper:g}" if sign > 0 else f"lower bound {searched.lower:g}"
                )
                found.append(f"{label} at its {end}")
        return tuple(found)
