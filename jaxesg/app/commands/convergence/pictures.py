"""The pictures of a convergence study: error against step, and error against computing time."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxesg.app.commands.convergence.result import NEGLIGIBLE, SchemeOrders, StepError
from jaxesg.io.atomic import atomic_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 3
_PATHS_TIMED = 1_000_000
# Okabe and Ito's colours. Markers of different sizes keep schemes that coincide both visible.
_STYLES = {
    "euler": ("#0072B2", "o", 8.0),
    "milstein": ("#E69F00", "s", 4.5),
    "weak2": ("#009E73", "D", 5.0),
    "qe": ("#CC79A7", "P", 6.5),
    "exact": ("#333333", "X", 6.5),
}
_OTHER_STYLE = ("#D55E00", "*", 8.0)
_AXES = {"step": "step (years)", "time": "seconds for a million paths on one core"}
_CAPTION = (
    "Errors are in standard deviations of the worst quantity, with 95% intervals.\n"
    "A hollow triangle is an upper bound: noise hides the error there."
)


def write_pictures(rows: list[SchemeOrders], folder: Path) -> list[Path]:
    """Draw both pictures."""
    paths = []
    for against in _AXES:
        paths.append(folder / f"error_against_{against}.png")
        figure = _figure(rows, against)
        with atomic_file(paths[-1]) as file:
            figure.savefig(file, format="png", dpi=110)
    return paths


def _figure(rows: list[SchemeOrders], against: str) -> "Figure":
    from matplotlib.figure import Figure  # slow to load

    models = list(dict.fromkeys(row.model for row in rows))
    columns = min(len(models), _MOST_COLUMNS)
    bands = math.ceil(len(models) / columns)
    # A model's two panels stand one above the other, unless it is alone.
    shape = (1, 2) if len(models) == 1 else (2 * bands, columns)
    figure = Figure((4.6 * shape[1], 3.3 * shape[0] + 1), layout="constrained")
    grid = figure.add_gridspec(*shape)
    for number, model in enumerate(models):
        band, column = divmod(number, columns)
        for offset, kind in enumerate(("strong", "weak")):
            axes = figure.add_subplot(grid[(2 * band + offset) * columns + column])
            axes.set_title(f"{model}: {kind} error", loc="left", fontsize=11, fontweight="bold")
            _panel(axes, [row for row in rows if row.model == model], kind, against)
    title = (
        "Error against step" if against == "step" else "Error against computing time, compiling apart"
    )
    figure.suptitle(title, fontsize=14)
    figure.supxlabel(_CAPTION, fontsize=9, color="0.3")
    return figure


def _panel(axes: "Axes", rows: list[SchemeOrders], kind: str, against: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    shown = [row for row in rows if all(_is_drawn(getattr(level, kind)) for level in row.levels)]
    if not shown:
        axes.text(0.5, 0.5, "no error to draw", ha="center", color="0.4", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.set(xscale="log", yscale="log", xlabel=_AXES[against])
    for row in shown:
        _series(axes, row, kind, against)
    if against == "step":
        steps = [level.step for level in shown[0].levels]
        axes.set_xticks(steps, ["1" if step == 1 else f"1/{1 / step:.0f}" for step in steps])
        axes.set_xticks([], minor=True)
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=12))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    # Over a decade, with room above the lines for the legend.
    low, high = (math.log10(limit) for limit in axes.get_ylim())
    axes.set_ylim(10**low, 10 ** max(high + 0.06 * len(shown) * (high - low), low + 1.5))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper left" if against == "step" else "upper right", fontsize=8, frameon=False)


def _is_drawn(error: StepError | None) -> bool:
    return error is not None and error.bound > NEGLIGIBLE


def _series(axes: "Axes", row: SchemeOrders, kind: str, against: str) -> None:
    colour, marker, size = _STYLES.get(row.scheme, _OTHER_STYLE)
    clear, hidden = [], []
    for level in row.levels:
        found = getattr(level, kind)
        x = level.step if against == "step" else level.seconds_per_path * _PATHS_TIMED
        if found.resolved:
            clear.append((x, found.error, 1.96 * found.se))
        elif level.paths == row.levels[0].paths:  # later bounds only show the fewer paths
            hidden.append((x, found.bound))
    without = "no measurable bias" if kind == "weak" and not row.bias.measurable else "no order"
    label = f"{row.scheme}: {getattr(row, kind).text or without}"
    if clear:
        places, errors, reaches = np.transpose(clear)
        axes.vlines(places, errors - reaches, errors + reaches, color=colour, lw=1)
        axes.plot(places, errors, color=colour, marker=marker, ms=size, lw=1.4, label=label)
    if hidden:
        style: dict[str, Any] = {"color": colour, "marker": "v", "mfc": "none", "ls": ":", "lw": 1}
        axes.plot(*zip(*hidden, strict=True), **style, label="" if clear else label)
