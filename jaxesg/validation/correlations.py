"""The correlations that scenarios realise over their first output period, and their targets.

Every path starts that period from the same state, so a series' change over it is pure shock.

For the targets, each model gives the loadings of its series, and Ito's isometry gives their covariances.
That is exact for Gaussian models. Random loadings weaken the correlations: any two are taken to be as
correlated as the drivers that move them.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import jax
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxesg.models.economy import Economy
from jaxesg.models.loadings import Loading, Period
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


_INSTANT = 1e-9


def correlation_targets(economy: Economy, period: float) -> dict[frozenset[str], tuple[float, float]]:
    """For each pair of `first_changes`: the correlation over an instant, and over the period."""
    labels = [label for name, model in economy.models.items() for label in model.driver_labels(name)]
    matrix, on_host = jax.device_get((_driver_correlation(economy), economy))

    def rho(one: str, other: str) -> float:
        return float(matrix[labels.index(one), labels.index(other)])

    def covariance(ones: list[Loading], others: list[Loading]) -> float:
        return sum(
            rho(a.driver, b.driver)
            * np.mean(
                a.mean * b.mean + a.sd * b.sd * rho(a.moved_by or a.driver, b.moved_by or b.driver)
            )
            for a in ones
            for b in others
        )

    def correlations(length: float) -> dict[frozenset[str], float]:
        series: dict[str, list[Loading]] = {}
        for name, model in on_host.models.items():
            series |= model.series_loadings(name, Period(length))
        sd = {name: np.sqrt(max(covariance(own, own), 0.0)) for name, own in series.items()}
        return {
            frozenset((a, b)): float(covariance(series[a], series[b]) / (sd[a] * sd[b]))
            for a, b in combinations([name for name in series if sd[name] > 0], 2)
        }

    instant = correlations(_INSTANT)
    return {pair: (instant[pair], rho) for pair, rho in correlations(period).items() if pair in instant}


@jax.jit
def _driver_correlation(economy: Economy) -> Array:
    named = block_diag(*(model.driver_loadings() for model in economy.models.values()))
    return named @ economy.driver_correlation() @ named.T
