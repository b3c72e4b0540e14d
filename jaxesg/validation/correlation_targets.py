"""The correlations that an economy's drivers imply for the changes in its series over a period.

Each model gives the loadings of its series, and Ito's isometry gives their covariances. That is exact
for Gaussian models. Random loadings weaken the correlations: any two are taken to be as correlated as
the drivers that move them.
"""

from itertools import combinations

import jax
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxesg.models.economy import Economy
from jaxesg.models.loadings import Loading, Period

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
