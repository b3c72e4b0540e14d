"""Charts as geometry, for templates/charts.html to draw.

Places are percentages of the plot, so that a chart stretches to any width while its text keeps its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from jaxesg.app.render.axes import Axis
from jaxesg.numerics.checks import Floats

# The classes of report.css. Each differs from the others in more than colour.
Style = Literal["main", "second", "guide", "hollow", "fault", "light", "medium", "dark"]
Values = Sequence[Any] | NDArray[Any]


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
    """Marks on one pair of axes, drawn in their order."""

    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    log_y: bool = False

    @cached_property
    def x(self) -> Axis:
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
