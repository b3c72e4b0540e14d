"""Charts and their axes as geometry, for templates/charts.html to draw.

Places are percentages of the plot, so that a chart stretches to any width while its text keeps its size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from jaxesg.app.render.words import number
from jaxesg.numerics.checks import Floats

_MOST_TICKS, _LONGEST_LABEL = 6, 6
# A range below this share of its values, or below this size, is rounding.
_FLAT = 1e-9
# The classes of report.css. Each differs from the others in more than colour.
Style = Literal["main", "second", "guide", "hollow", "fault", "light", "medium", "dark"]
Values = Sequence[Any] | NDArray[Any]


@dataclass(frozen=True)
class Axis:
    """If `log`, then `low` and `high` are logarithms to base 10. Any `names` stand at 0, 1 and so on."""

    low: float
    high: float
    log: bool = False
    names: Sequence[str] = ()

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
        if self.names:
            return list(
                zip(self.place(np.arange(len(self.names), dtype=float)), self.names, strict=True)
            )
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


@dataclass(frozen=True)
class Mark:
    """`y` has one row, or a lower and an upper one. A rule across the plot has none."""

    kind: Literal["line", "band", "dots", "rule"]
    x: Floats
    y: Floats
    label: str
    style: Style


def _known(x: Values, *rows: Values) -> tuple[Floats, Floats]:
    """The points without those that have a null."""
    points = np.array([x, *rows], float)
    points = points[:, np.isfinite(points).all(axis=0)]
    return points[0], points[1:]


def line(x: Values, y: Values, label: str = "", style: Style = "main") -> Mark:
    return Mark("line", *_known(x, y), label, style)


def band(x: Values, low: Values, high: Values, label: str = "", style: Style = "light") -> Mark:
    return Mark("band", *_known(x, low, high), label, style)


def dots(x: Values, y: Values, label: str = "", style: Style = "main", reach: Values = ()) -> Mark:
    """Points, with error bars if they have a `reach` to either side."""
    centre = np.array(y, float)
    half = np.nan_to_num(np.array(reach, float)) if len(reach) else 0.0
    return Mark("dots", *_known(x, centre - half, centre + half), label, style)


def rule(x: float, label: str, style: Style = "guide") -> Mark:
    return Mark("rule", *_known([x]), label, style)


def steps(edges: Values, heights: Values) -> tuple[Floats, Floats]:
    """The outline of a histogram."""
    return np.repeat(edges, 2), np.pad(np.repeat(np.array(heights, float), 2), 1)


def histogram(edges: Values, heights: Values, label: str, style: Style = "medium") -> Mark:
    x, y = steps(edges, heights)
    return band(x, 0 * y, y, label, style)


@dataclass(frozen=True)
class Chart:
    """Marks on one pair of axes, drawn in their order. Any `x_names` label 0, 1 and so on."""

    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    log_y: bool = False
    x_names: Sequence[str] = ()

    @cached_property
    def x(self) -> Axis:
        if self.x_names:
            return Axis(-0.5, len(self.x_names) - 0.5, names=self.x_names)
        margin = 0.04 * any(mark.kind == "dots" and mark.style != "fault" for mark in self.marks)
        return Axis.around(np.concatenate([mark.x for mark in self.marks]), margin)

    @cached_property
    def y(self) -> Axis:
        return Axis.around(np.concatenate([mark.y.ravel() for mark in self.marks]), 0.06, self.log_y)

    def places(self, mark: Mark) -> list[list[float]]:
        """Each point's place from the left, and its rows' from the top."""
        return np.vstack([self.x.place(mark.x), 100 - self.y.place(mark.y)]).T.round(2).tolist()

    def outline(self, mark: Mark) -> str:
        """The points of a line, or those around a band."""
        places = self.places(mark)
        back = [(place[0], place[2]) for place in reversed(places) if mark.kind == "band"]
        return " ".join(f"{place[0]:g},{place[1]:g}" for place in [*places, *back])
