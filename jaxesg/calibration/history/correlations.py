"""Correlations between the drivers of Gaussian models, from their shocks on common dates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxesg.calibration.history.series import observation_times
from jaxesg.errors import InputError, ParameterError
from jaxesg.models.descriptions import Estimates
from jaxesg.numerics.checks import Floats, Matrix, Numbers, concrete
from jaxesg.numerics.correlation import shrunk_until_valid


class OwnDrivers(NamedTuple):
    """A model's drivers: the correlation that it imposes on them, and what they move.

    `loadings` has a row for each observed quantity, such as a yield, and a column for each driver's
    factor. `volatilities` are the model's for those factors.
    """

    correlation: Floats
    loadings: Floats
    volatilities: Floats


def estimate_correlation(times: Numbers, shocks: Matrix, own: Sequence[OwnDrivers] = ()) -> Estimates:
    """The `matrix` of the columns of `shocks`, which has a row for each step between `times`.

    `own` describes the first columns, a model at a time. A model's correlation may differ from its
    shocks', so its drivers get the correlations with the others under which its observed quantities
    keep theirs, by least squares. Those shrink if the whole would not be a valid matrix.
    """
    lengths = np.diff(observation_times(times))
    moves = concrete("shocks", shocks)
    if moves.ndim != 2 or len(moves) != len(lengths):
        raise ParameterError("shocks", f"must have {len(lengths)} rows, one for each step")
    draws = (moves - np.outer(lengths, moves.sum(axis=0) / lengths.sum())) / np.sqrt(lengths)[:, None]
    if not draws.std(axis=0).all():
        raise InputError("a series that never moves has no correlation")
    scales = np.sqrt(np.mean(draws**2, axis=0))
    draws /= scales
    sample = draws.T @ draws / len(draws)
    mixing, imposed = np.eye(len(sample)), np.eye(len(sample))
    held, first = np.eye(len(sample), dtype=bool), 0
    for model in own:
        part = slice(first, first := first + len(model.correlation))
        seen = _unit_rows(model.loadings * scales[part], sample[part, part])
        modelled = _unit_rows(model.loadings * model.volatilities, model.correlation)
        mixing[part, part] = np.linalg.pinv(modelled) @ seen
        imposed[part, part], held[part, part] = model.correlation, True
    matrix, _ = shrunk_until_valid(np.where(held, imposed, mixing @ sample @ mixing.T), held)
    # Each date's influence on each entry, which assumes nothing about the tails of the shocks.
    rows, columns = draws[:, :, None], draws[:, None, :]
    influence = mixing @ (rows * columns - sample * (rows**2 + columns**2) / 2) @ mixing.T
    errors = np.sqrt(np.sum(influence**2, axis=0)) / len(draws)
    matrix = np.clip((matrix + matrix.T) / 2, -1.0, 1.0)
    return Estimates({"matrix": matrix}, {"matrix": np.where(held, 0.0, errors)})


def _unit_rows(exposures: Floats, correlation: Floats) -> Floats:
    """Each quantity's exposures, scaled to a variance of 1."""
    variances = np.sum(exposures @ correlation * exposures, axis=1, keepdims=True)
    return exposures / np.sqrt(np.maximum(variances, 1e-300))
