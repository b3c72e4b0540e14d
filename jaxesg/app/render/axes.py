"""An axis: its range, its round ticks, and where a value falls on it."""

import math
from dataclasses import dataclass

import numpy as np

from jaxesg.app.render.words import number
from jaxesg.numerics.checks import Floats

_MOST_TICKS, _LONGEST_LABEL = 6, 6
# A range below this share of its values, or below this size, is rounding.
_FLAT = 1e-9


@dataclass(frozen=True)
class Axis:
    """If `log`, then `low` and `high` are logarithms to base 10."""

    low: float
    high: float
    log: bool = False

    @staticmethod
    def around(values: Floats, margin: float = 0.0, log: bool = False) -> "Axis":
        """The axis of the finite values. The margin does not take positive values below zero."""
        known = values[np.isfinite(values)]
        known = np.log10(known) if log else known
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        if high - low <= _FLAT * max(abs(low), abs(high), 1.0):
            reach = 0.1 * abs(low) if abs(low) > _FLAT else 1.0
            return Axis(low - reach, high + reach, log)
        room = margin * (high - low)
        return Axis(low - room if log or low < 0 else max(low - room, 0.0), high + room, log)

    def place(self, values: Floats) -> Floats:
        """From 0 at one end to 100 at the other."""
        return 100 * ((np.log10(values) if self.log else values) - self.low) / (self.high - self.low)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The place and the label of each tick."""
        power = math.floor(math.log10((self.high - self.low) / _MOST_TICKS))
        power = max(power, 0) if self.log else power
        for step in (size * 10.0**power for size in (1, 2, 5, 10, 20)):
            first, last = math.ceil(self.low / step - _FLAT), math.floor(self.high / step + _FLAT)
            if last - first < _MOST_TICKS:
                break
        values = step * np.arange(first, last + 1.0)
        if self.log:
            values, spec = 10**values, ",g"
        else:
            spec = f",.{max(-math.floor(math.log10(step) + _FLAT), 0)}f"
        labels = [number(value, spec) for value in values]
        if not self.log and max(map(len, labels)) > _LONGEST_LABEL:
            labels = [_short(value) for value in values]
        return list(zip(self.place(values).tolist(), labels, strict=True))


def _short(value: float) -> str:
    """Such as 250k, 1.5m or 2e-07."""
    for size, suffix in ((1e3, "k"), (1e6, "m"), (1e9, "bn")):
        if size <= abs(value) < 1e3 * size:
            return number(value / size, ".10g") + suffix
    return number(value, ".10g")
