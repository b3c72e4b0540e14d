"""Correlation between the Brownian drivers of different models."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import ParameterError, require_choice
from jaxesg.models.base import AbstractModel
from jaxesg.numerics.checks import Matrix, is_traced
from jaxesg.numerics.correlation import correlation_matrix


class Correlation(eqx.Module):
    """The correlation matrix of the named drivers, such as `rates`, `rates.x` or `equity`.

    A driver that is not named moves with other models only through the named drivers of its own.
    An entry between two drivers of one model must repeat that model's own correlation.

    Args:
        drivers: their names, none twice. `driver_labels` of a model lists its own.
        matrix: a symmetric, positive semidefinite matrix with a unit diagonal, in that order.

    Examples:
        >>> Correlation(["rates", "equity"], [[1.0, 0.2], [0.2, 1.0]])
    """

    drivers: tuple[str, ...] = eqx.field(static=True)
    matrix: Array
    # The pairs of models that are not independent.
    links: frozenset[frozenset[str]] = eqx.field(static=True)

    def __init__(self, drivers: Sequence[str], matrix: Matrix) -> None:
        if not drivers or len(set(drivers)) < len(drivers):
            raise ParameterError("drivers", "must name at least one driver, and none twice")
        self.drivers = tuple(drivers)
        self.matrix = correlation_matrix("matrix", matrix, len(drivers))
        size = len(drivers)
        related = np.ones((size, size)) if is_traced(self.matrix) else np.asarray(self.matrix)
        owners = [driver.partition(".")[0] for driver in drivers]
        self.links = frozenset(
            frozenset((owners[i], owners[j])) for i, j in combinations(range(size), 2) if related[i, j]
        )

    def _named(self, name: str, model: AbstractModel) -> tuple[list[int], Array]:
        """The places of a model's named drivers, and their loadings on its independent normals."""
        labels = model.driver_labels(name)
        own = [n for n, label in enumerate(labels) if label in self.drivers]
        return [self.drivers.index(labels[n]) for n in own], model.driver_loadings()[np.array(own, int)]

    def check(self, models: Mapping[str, AbstractModel]) -> None:
        """Refuse unknown drivers, and entries that contradict a model's own parameters.

        Args:
            models: the models of an economy, by name.
        """
        known = [label for name, model in models.items() for label in model.driver_labels(name)]
        for driver in self.drivers:
            require_choice("drivers", driver, known)
        if is_traced(self, models):
            return
        for name, model in models.items():
            places, loadings = self._named(name, model)
            if is_traced(loadings):
                return
            own = np.asarray(loadings) @ np.asarray(loadings).T
            for i, j in np.argwhere(
                np.abs(own - np.asarray(self.matrix)[np.ix_(places, places)]) > 1e-9
            ):
                pair = f"'{self.drivers[places[i]]}' and '{self.drivers[places[j]]}'"
                raise ParameterError("matrix", f"must repeat the model's own {own[i, j]:g} for {pair}")

    def require_independent(self, one: str, other: str, reason: str) -> None:
        """Refuse any correlation between the drivers of two models.

        Args:
            one: the name of a model.
            other: the name of another.
            reason: what the refusal gives as the cause.
        """
        if is_traced(self):
            return
        owners = np.array([driver.partition(".")[0] for driver in self.drivers])
        for i, j in np.argwhere(
            np.outer(owners == one, owners == other) & (np.asarray(self.matrix) != 0)
        ):
            raise ParameterError(
                "matrix", f"must be 0 for '{self.drivers[i]}' and '{self.drivers[j]}': {reason}"
            )

    def of_normals(self, models: Mapping[str, AbstractModel]) -> Array:
        """The correlation matrix of the models' own driving normals, in order.

        Args:
            models: the models of an economy, by name.
        """
        recoveries, owners = [], []
        for name, model in models.items():
            places, loadings = self._named(name, model)
            recovery = jnp.zeros((loadings.shape[1], len(self.drivers)))
            if places:
                recovery = recovery.at[:, np.array(places)].set(jnp.linalg.pinv(loadings))
            recoveries.append(recovery)
            owners += [name] * len(recovery)
        stacked = jnp.vstack(recoveries)
        same_model = np.equal.outer(np.array(owners), np.array(owners))
        return jnp.where(same_model, jnp.eye(len(owners)), stacked @ self.matrix @ stacked.T)


def changed_entries(matrix: Array, places: Iterable[tuple[int, int]], changes: Array) -> Array:
    """A symmetric matrix with `changes` added at `places` and at their mirror images."""
    upper = jnp.zeros_like(matrix).at[tuple(np.array(list(places)).T)].set(changes)
    return matrix + upper + upper.T
