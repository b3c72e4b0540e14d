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
from jaxesg.numerics.checks import Floats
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
    correlation, share = _consistent(economy.correlation, name, model)
    warning = (
        f"the fitted rho contradicts the correlations of '{name}' with the other models, so those "
        f"were multiplied by {share:.2f}: estimate them again, or hold rho fixed"
    )
    return replace(economy, correlation=correlation, **changed), (warning,) if share < 1 else ()


def with_own_correlation(correlation: Correlation, name: str, model: AbstractModel) -> Floats:
    """The matrix, with the model's own correlation between any of its drivers that are named."""
    labels, matrix = model.driver_labels(name), np.array(correlation.matrix)
    own = np.isin(correlation.drivers, labels)
    rows = [labels.index(driver) for driver in correlation.drivers if driver in labels]
    loadings = np.asarray(model.driver_loadings())[rows]
    matrix[np.ix_(own, own)] = loadings @ loadings.T
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _consistent(correlation: Correlation, name: str, model: AbstractModel) -> tuple[Correlation, float]:
    """A valid matrix with the model's own correlation, and the share of its others that was kept."""
    own = np.isin(correlation.drivers, model.driver_labels(name))
    if own.sum() < 2:
        return correlation, 1.0
    matrix = with_own_correlation(correlation, name, model)
    shrunk, share = shrunk_until_valid(matrix, np.equal.outer(own, own))
    return Correlation(correlation.drivers, shrunk), share
