"""Leaving quotes out of a calibration: by name, or as outliers."""

import re
from collections.abc import Sequence

import numpy as np

from jaxesg.calibration.outliers import find_outliers
from jaxesg.errors import InputError, ParameterError
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.quotes import Quotes

_FIGURE = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?)\s*([ym]?)")
# Less than half a day, so that a name can round an expiry to three decimals.
_SAME_FIGURE = 1e-3


def reasons_to_leave_out(
    economy: Economy, quotes: Quotes, names: Sequence[str], outlier_limit: float | None
) -> list[str]:
    """For each quote, why it is left out, or nothing. Without a limit, outliers stay."""
    labels = quotes.instruments.labels
    reasons, known = np.full(len(labels), "", dtype=object), list(map(_parsed, labels))
    for position, name in enumerate(names):
        kind, figures = _parsed(name)
        same = [
            (kind, figures.shape) == (other, own.shape) and np.allclose(figures, own, 1e-5, _SAME_FIGURE)
            for other, own in known
        ]
        if not any(same):
            problem = f"is '{name}', which names none of the selected quotes, such as '{labels[0]}'"
            raise ParameterError("leave_out", problem, position)
        reasons[same] = "named in leave_out"
    # Again and again, since one outlier can hide another.
    while outlier_limit and (outliers := find_outliers(economy, quotes, outlier_limit, reasons == "")):
        reasons[[outlier.position for outlier in outliers]] = "an outlier"
    if all(reasons):
        raise InputError("every quote is left out")
    return list(reasons)


def _parsed(name: str) -> tuple[str, Floats]:
    """The word and the figures of a name such as `6M x 10Y` or `put 3000 1.5y`."""
    text = name.lower()
    figures = [float(figure) / (12 if unit == "m" else 1) for figure, unit in _FIGURE.findall(text)]
    return "".join(_FIGURE.sub("", text).split()), np.array(figures)
