"""Correlations between the drivers of Gaussian models, from their shocks on common dates."""

from collections.abc import Sequence

import numpy as np

from jaxesg.calibration.history.series import Estimates, observation_times
from jaxesg.errors import InputError, ParameterError
from jaxesg.numerics.checks import Floats, Matrix, Numbers, concrete


def estimate_correlation(times: Numbers, shocks: Matrix, own: Sequence[Matrix] = ()) -> Estimates:
    """The `matrix` of the columns of `shocks`, which has a row for each step between `times`.

    `own` are the correlation matrices that models impose on their own drivers, in the order of the
    columns. Each model's shocks are mixed just enough to agree, so the whole stays a valid matrix.
    """
    lengths = np.diff(observation_times(times))
    moves = concrete("shocks", shocks)
    if moves.ndim != 2 or len(moves) != len(lengths):
        raise ParameterError("shocks", f"must have {len(lengths)} rows, one for each step")
    draws = (moves - np.outer(lengths, moves.sum(axis=0) / lengths.sum())) / np.sqrt(lengths)[:, None]
    if not draws.std(axis=0).all():
        raise InputError("a series that never moves has no correlation")
    draws /= np.sqrt(np.mean(draws**2, axis=0))
    held, first = np.eye(draws.shape[1], dtype=bool), 0
    for block in map(np.asarray, own):
        part = slice(first, first := first + len(block))
        sample = draws[:, part].T @ draws[:, part] / len(draws)
        draws[:, part] = draws[:, part] @ np.linalg.pinv(_root(sample)) @ _root(block)
        held[part, part] = True
    matrix = np.clip(draws.T @ draws / len(draws), -1.0, 1.0)
    np.fill_diagonal(matrix, 1.0)
    # Each date's influence on each entry, which assumes nothing about the tails of the shocks.
    rows, columns = draws[:, :, None], draws[:, None, :]
    influence = rows * columns - matrix * (rows**2 + columns**2) / 2
    errors = np.sqrt(np.sum(influence**2, axis=0)) / len(draws)
    return Estimates({"matrix": matrix}, {"matrix": np.where(held, 0.0, errors)})


def _root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
