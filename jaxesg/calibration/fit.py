"""Calibration of one model of an economy to option quotes, from several starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
from jax import Array

from jaxesg.calibration.problem import Objective, Optimum, Problem
from jaxesg.calibration.search import Search
from jaxesg.calibration.space import Space
from jaxesg.errors import InputError, ParameterError, require_choice
from jaxesg.models.base import AbstractModel, Vector
from jaxesg.models.correlation import Correlation
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, Numbers, concrete, count
from jaxesg.numerics.correlation import shrunk_until_valid
from jaxesg.numerics.least_squares import TOLERANCE, Solution
from jaxesg.pricing.instrument import price
from jaxesg.pricing.quotes import Quotes, nearest_volatilities
from jaxesg.pricing.swaptions import Swaptions, approximation_warnings
from jaxesg.simulation.kernels import Kernel

_STARTS_OF_A_FREE_FIT = 8
# As a share of a typical quote: a quick pricer that errs by more has doubtful derivatives too.
_LARGEST_CORRECTION = 1e-4
_MOST_CORRECTIONS = 5


@dataclass(frozen=True)
class Fit:
    """The outcome of a calibration.

    Attributes:
        economy: the economy with the fitted parameters.
        parameters: all the fitted model's parameters, those that were held too.
        model: the model's price of each instrument.
        market: the quoted price of each.
        rmse: the root mean square of the errors in price.
        rmse_relative: the same of the errors as shares of the quoted prices.
        rmse_bp: for swaptions, the same in basis points of normal volatility.
        converged: whether the search ended at a minimum.
        steps: the steps that it took, over all the starts.
        bounds: those that bind, in words.
        warnings: what makes the parameters doubtful for simulation.
        optimum: what `linearise` needs to differentiate the fit.
    """

    economy: Economy
    parameters: dict[str, Floats]
    model: Floats
    market: Floats
    rmse: float
    rmse_relative: float
    rmse_bp: float | None
    converged: bool
    steps: int
    bounds: tuple[str, ...]
    warnings: tuple[str, ...]
    optimum: Optimum | None = field(default=None, repr=False)


class _Confirmed(NamedTuple):
    solution: Solution
    economy: Economy
    prices: Floats
    steps: int
    warnings: tuple[str, ...]


def calibrate(
    economy: Economy,
    quotes: Quotes,
    *,
    objective: Objective = "price",
    stability: float = 0.0,
    feller: bool = True,
    starts: int | None = None,
    weights: Vector | None = None,
    fixed: Sequence[str] = (),
    tolerance: float = TOLERANCE,
) -> Fit:
    """Fit one model of an economy to option quotes, by its formulas.

    A model that has no formula for the quotes is refused: use `calibrate_by_simulation`.

    Args:
        economy: its parameters are the starting point. Those in the model's `ranges` are fitted; risk
            premia, the spot and dividends are held.
        quotes: swaptions or bond options for the rates model, or options on one index.
        objective: the errors to minimise: in `price`, `relative` to the price, or in `vol`.
        stability: the weight of a penalty on moves from the starting point, at least 0.
        feller: whether each square-root process keeps 2 kappa theta >= sigma^2.
        weights: what multiplies each quote's squared error. Only their ratios matter.
        fixed: the names of further parameters to hold, such as `rho`.
        starts: the number of starting points. The others are spread over usual values, and the best of
            them is finished too. A free fit has local minima, so the default is 8; with `stability` it
            is 1.
        tolerance: the search stops when no parameter can lower the objective by this share. Keep the
            default for a fit that is to be differentiated.

    Returns:
        The fitted economy, with the errors and any warnings.

    Examples:
        >>> fit = calibrate(economy, quotes, objective="vol")
        >>> fit.economy, fit.rmse_bp, fit.warnings
    """
    problem, first = checked_problem(economy, quotes, objective, stability, feller, weights, fixed)
    space, instruments = problem.space, quotes.instruments
    if objective == "vol":
        quotes.require_time_value(economy)
    if starts is None:
        starts = 1 if stability > 0 else _STARTS_OF_A_FREE_FIT

    points = [np.asarray(first)]
    if count("starts", starts, high=1000) > 1:
        points += list(space.scattered(starts - 1))
    enough = float(concrete("tolerance", tolerance, low=1e-12, high=0.5))
    solution, fitted, model, steps, warnings = _confirmed(
        Search(problem, np.stack(points), True, enough)
    )
    if isinstance(instruments, Swaptions):
        warnings += approximation_warnings(fitted, instruments)
    return Fit(
        **fit_fields(problem, fitted, model),
        converged=bool(solution.converged),
        steps=steps,
        bounds=space.binding(np.asarray(solution.point)),
        warnings=warnings,
        optimum=Optimum(problem, np.asarray(solution.point)),
    )


def checked_problem(
    economy: Economy,
    quotes: Quotes,
    objective: Objective,
    stability: float,
    feller: bool,
    weights: Numbers | None,
    fixed: Sequence[str],
) -> tuple[Problem, Array]:
    """The checked problem for the model that the quotes belong to, and its first point."""
    require_choice("objective", objective, get_args(Objective))
    penalty = concrete("stability", stability, low=0.0)
    name = quotes.instruments.model_name
    require_choice("index", name, economy.models)
    space = Space.of(economy.models[name], feller, fixed)
    start, first = _starting_point(economy.models[name], space)
    shares = _weight_shares(weights, len(quotes.instruments))
    return Problem(economy, quotes, start, shares, penalty, name, space, objective), first


def fit_fields(problem: Problem, fitted: Economy, model: Floats) -> dict[str, Any]:
    """The fields of a `Fit` that follow from the fitted economy and its prices."""
    instruments, market, rmse_bp = problem.quotes.instruments, np.asarray(problem.quotes.prices), None
    if isinstance(instruments, Swaptions):
        normal = Quotes(instruments, market, "normal")
        ours, theirs = (
            np.asarray(nearest_volatilities(normal, fitted, p).value) for p in (model, market)
        )
        rmse_bp = 1e4 * _rms(ours - theirs)
    return {
        "economy": fitted,
        "parameters": {k: np.asarray(v) for k, v in fitted.models[problem.name].parameters().items()},
        "model": model,
        "market": market,
        "rmse": _rms(model - market),
        "rmse_relative": _rms(model / market - 1),
        "rmse_bp": rmse_bp,
    }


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


def _consistent(correlation: Correlation, name: str, model: AbstractModel) -> tuple[Correlation, float]:
    """A valid matrix with the model's own correlation, and the share of its others that was kept."""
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


def _weight_shares(weights: Numbers | None, size: int) -> Floats:
    given = np.ones(size) if weights is None else concrete("weights", weights, low=0.0)
    if given.shape != (size,):
        raise ParameterError("weights", f"must be a list of {size} values, one for each quote")
    if not given.any():
        raise ParameterError("weights", "must not all be 0")
    scaled = given / given.max()
    return scaled / scaled.sum()


def _confirmed(search: Search) -> _Confirmed:
    """A search's best fit, checked by the full pricer.

    A small gap between the two pricers is added to the quick one, and the fit is finished again.
    After a large gap the search starts afresh with the full pricer, which only then is differentiated.
    """
    problem = search.problem
    (solution, values), restarted, steps = search.best()
    correction = np.zeros(len(problem.weights))
    for _ in range(_MOST_CORRECTIONS):
        fitted, warnings = adopt(problem.economy, problem.name, values)
        prices = np.asarray(price(fitted, problem.quotes.instruments))
        gap = np.asarray(_errors(problem, prices)) - solution.residuals[: len(prices)]
        correction = correction + gap
        if search.quick and not np.linalg.norm(correction) <= _LARGEST_CORRECTION:
            break
        if not search.quick or np.linalg.norm(gap) <= np.sqrt(search.tolerance * solution.cost) + 1e-11:
            warnings += fit_warnings(fitted.models[problem.name], restarted)
            return _Confirmed(solution, fitted, prices, steps, warnings)
        solution, values = search.finish(solution.point, correction)
        steps += int(solution.steps)
    afresh = _confirmed(replace(search, quick=False))
    return afresh._replace(steps=steps + afresh.steps)


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def fit_warnings(model: AbstractModel, restarted: bool) -> tuple[str, ...]:
    """What makes the risk premia of a fitted model doubtful."""
    found = []
    if restarted:
        found.append(
            "the best fit came from another start than yours, so check that the risk premia still "
            "belong to these factors"
        )
    if not model.reverts_in_real_world():
        found.append(
            "the fitted kappa is not above its risk premium, so there is no mean reversion under "
            "the real-world measure: raise stability, or estimate the risk premia again"
        )
    return tuple(found)


@partial(Kernel, kind="small", static=("space",))
def _starting_point(model: AbstractModel, space: Space) -> tuple[dict[str, Array], Array]:
    start = space.clipped(model.parameters())
    return start, space.encode(start, model.parameters())


_errors = Kernel(Problem.errors, "small")
