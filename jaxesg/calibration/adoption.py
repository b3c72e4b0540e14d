"""Putting fitted parameters into an economy whose correlation matrix may repeat one of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from jaxesg.errors import InputError, ParameterError
from jaxesg.models.base import AbstractModel
from jaxesg.models.correlation import Correlation
from jaxesg.models.economy import Economy
from jaxesg.numerics.correlation import shrunk_until_valid


def adopt(economy: Economy, name: str, values: Mapping[str, Array]) -> tuple[Economy, tuple[str, ...]]:
    """The economy with these parameters of one model, and a warning if anything else had to change."""
    try:
        model = economy.models[name].with_parameters(values)
    except ParameterError as error:
        raise InputError(f"the fitted parameters are unusable ({error}): raise stability") from None
    changed: dict[str, Any] = (
        {"rates": model} if name == "rates" else {"indices": economy.indices | {name: model}}
    )
    if economy.correlation is None:
        return replace(economy, **changed), ()
    correlation, share = _repeating(economy.correlation, name, model)
    warning = (
        f"the fitted rho contradicts the correlations of '{name}' with the other models, so those "
        f"were multiplied by {share:.2f}: estimate them again, or hold rho fixed"
    )
    return replace(economy, correlation=correlation, **changed), (warning,) if share < 1 else ()


def _repeating(correlation: Correlation, name: str, model: AbstractModel) -> tuple[Correlation, float]:
    """The matrix with the model's own correlation, and the share of its others that could be kept."""
    labels, drivers = model.driver_labels(name), correlation.drivers
    own = np.isin(drivers, labels)
    if own.sum() < 2:
        return correlation, 1.0
    loadings = np.asarray(model.driver_loadings())[[labels.index(d) for d in drivers if d in labels]]
    matrix = np.array(correlation.matrix)
    matrix[np.ix_(own, own)] = loadings @ loadings.T
    np.fill_diagonal(matrix, 1.0)
    shrunk, share = shrunk_until_valid(matrix, np.equal.outer(own, own))
    return Correlation(drivers, shrunk), share
