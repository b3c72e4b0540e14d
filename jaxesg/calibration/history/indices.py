"""Estimation of an index from its past levels, by the model's own estimator."""

import numpy as np

from jaxesg.calibration.history.likelihood import score_variance
from jaxesg.calibration.history.series import observation_times, series
from jaxesg.errors import InputError, ParameterError
from jaxesg.models.base import AbstractIndex
from jaxesg.models.descriptions import IndexEstimates, IndexEstimator, IndexHistory
from jaxesg.numerics.checks import Floats, Numbers, concrete


def excess_returns(
    times: Numbers, levels: Numbers, *, cash_rate: Numbers, dividend_yield: float
) -> Floats:
    """The log total return above cash from each date to the next.

    Both rates are continuously compounded. `cash_rate` is one number, or one for each date.
    """
    years = observation_times(times)
    rate = np.full(len(years), cash_rate) if np.ndim(cash_rate) == 0 else cash_rate
    carry = series("cash_rate", rate, years, low=-0.2, high=0.5)[:-1]
    carry = carry - concrete("dividend_yield", dividend_yield, low=-0.2, high=0.3)
    return np.diff(np.log(series("levels", levels, years, above=0.0))) - carry * np.diff(years)


def require_index_history(model: AbstractIndex, has_variances: bool) -> IndexEstimator:
    """The index's estimator, if it has one and the history has what that needs."""
    if (estimator := model.estimator()) is None:
        raise model.lacks("estimator from history")
    if estimator.needs_variances and not has_variances:
        raise ParameterError("volatilities", f"is missing: {model.name} needs a volatility index")
    if has_variances and not estimator.needs_variances:
        raise ParameterError("volatilities", "applies only to an index with a variance, such as heston")
    return estimator


def estimate_index(
    model: AbstractIndex, times: Numbers, returns: Numbers, variances: Numbers | None = None
) -> IndexEstimates:
    """The model's estimates from the `excess_returns` between `times`.

    `variances` are the squares of a volatility index at `times`, for a model that needs them.
    """
    estimator = require_index_history(model, variances is not None)
    years = observation_times(times)
    lengths = np.diff(years)
    moves = series("returns", returns, lengths)
    path = None if variances is None else series("variances", variances, years, above=0.0, high=9.0)
    estimates = estimator.estimate(IndexHistory(lengths, moves, path, _errors))
    try:
        model.with_parameters(estimates.parameters)
    except ParameterError as error:
        raise InputError(f"the estimates are unusable ({error}): check the levels") from None
    return estimates


def _errors(*influences: Floats) -> Floats:
    return np.sqrt(np.diag(score_variance(np.column_stack(influences))))
