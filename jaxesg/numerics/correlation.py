"""Checking correlation matrices, and finding the nearest valid one."""

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Floats, Matrix, concrete, is_traced, parameter

_ROUNDING = 1e-12
_SHOWN_PLACES = 4


def correlation_matrix(name: str, matrix: Matrix, size: int) -> Array:
    """`matrix` as a checked array. One that is not positive semi-definite is refused."""
    if is_traced(matrix):
        return parameter(name, matrix, shape=(size, size))
    if not hasattr(matrix, "__len__") or [np.shape(row) for row in matrix] != [(size,)] * size:  # type: ignore[union-attr]
        raise ParameterError(name, f"must have {size} rows of {size} values")
    values = concrete(name, matrix)
    faults = {
        "must lie in [-1, 1]": np.abs(values) > 1 + _ROUNDING,
        "must be 1": np.diag(np.abs(np.diag(values) - 1) > _ROUNDING),
        "must equal its mirror image": np.abs(values - values.T) > _ROUNDING,
    }
    for problem, wrong in faults.items():
        for row, column in np.argwhere(wrong):
            place = f"(row {row + 1}, column {column + 1})"
            raise ParameterError(name, f"{place} {problem}, but is {values[row, column]:g}")
    least = np.linalg.eigvalsh(values)[0]
    if least < -_ROUNDING * size:
        raise ParameterError(
            name,
            f"is not positive semi-definite (its least eigenvalue is {least:.3g}); "
            f"the nearest valid matrix is {_rounded(nearest_correlation(values)).tolist()}",
        )
    return jax.device_put(values)


def nearest_correlation(matrix: Floats) -> Floats:
    """The nearest in the Frobenius norm, by Higham's (2002) alternating projections."""
    nearest, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(10_000):
        shifted = nearest - correction
        eigenvalues, vectors = np.linalg.eigh(shifted)
        definite = (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T
        correction = definite - shifted
        previous, nearest = nearest, definite.copy()
        np.fill_diagonal(nearest, 1.0)
        if np.abs(nearest - previous).max() < _ROUNDING:
            break
    return (nearest + nearest.T) / 2


def _rounded(valid: Floats) -> Floats:
    """Short decimals that can be pasted back: shrunk just enough to stay valid after rounding."""
    identity, shrinkage = np.eye(len(valid)), 0.0
    while True:
        rounded = np.round(valid + shrinkage * (identity - valid), _SHOWN_PLACES) + 0.0
        if np.linalg.eigvalsh(rounded)[0] >= -_ROUNDING:
            return rounded
        shrinkage += 10.0**-_SHOWN_PLACES / 2


def shrunk_until_valid(matrix: Floats, held: NDArray[np.bool_]) -> tuple[Floats, float]:
    """`matrix` with all but the `held` entries times the largest share that leaves it valid."""
    for share in np.linspace(1.0, 0.0, 101):
        shrunk = np.where(held, matrix, share * matrix)
        if np.linalg.eigvalsh(shrunk)[0] >= -_ROUNDING:
            break
    return shrunk, float(share)
