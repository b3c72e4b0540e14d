"""The correlations that scenarios realise over their first output period.

Every path starts that period from the same state, so a series' change over it is pure shock.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jaxesg.numerics.checks import Floats
from jaxesg.simulation.chunks import observations
from jaxesg.simulation.scenarios import is_rate

_CONSTANT = 1e-12


@dataclass(frozen=True)
class RealisedCorrelation:
    """Two series. `driver` is their correlation over an instant, and `target` over the period."""

    first: str
    second: str
    driver: float | None
    target: float | None
    realised: float
    realised_se: float


def first_changes(series: Mapping[str, Floats]) -> dict[str, Floats]:
    """By path: the change in each rate and spread, and the log return of each index over any cash."""
    changes = {name: x[:, 1] - x[:, 0] for name, x in series.items() if is_rate(name)}
    cash = series["cash"][:, :2] if "cash" in series else 1.0
    for name, values in series.items():
        if re.fullmatch(r"(?!credit_).+_tr|inflation_index", name):
            logs = np.log(np.maximum(values[:, :2] / cash, 1e-300))
            changes[name.removesuffix("_tr")] = logs[:, 1] - logs[:, 0]
    return changes


def realised_correlations(
    changes: Mapping[str, Floats], per_draw: int, targets: Mapping[frozenset[str], tuple[float, float]]
) -> tuple[RealisedCorrelation, ...]:
    """The correlation of each pair that moves, with the delta method's standard error."""
    moving = {name: (x - x.mean()) / x.std() for name, x in changes.items() if x.std() > _CONSTANT}
    rows = []
    for (first, x), (second, y) in combinations(moving.items(), 2):
        realised = float(np.mean(x * y))
        influence = observations(x * y - realised * (x**2 + y**2) / 2, per_draw)
        se = float(influence.std(ddof=1) / np.sqrt(len(influence)))
        driver, target = targets.get(frozenset((first, second)), (None, None))
        rows.append(RealisedCorrelation(first, second, driver, target, realised, se))
    return tuple(rows)
