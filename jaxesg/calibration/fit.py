"""Calibration of one model of an economy to option quotes, from several starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
from jax import Array

from jaxesg.calibration.plausibility import USUAL_LIMITS, FitLimits, Review, rms, rmse_bp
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
from jaxesg.pricing.quotes import Quotes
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
        warnings: what makes the quotes, the fit or its parameters doubtful.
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
    search: Search
    restarted: bool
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
    limits: FitLimits = USUAL_LIMITS,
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
        limits: when to warn of the quotes, the error or the parameters.

    Returns:
        The fitted economy, with the errors and any warnings.

    Examples:
        >>> fit = calibrate(economy, quotes, objective="vol")
        >>> fit.economy, fit.rmse_bp, fit.warnings
    """
    problem, first = checked_problem(
        economy, quotes, objective, stability, feller, weights, fixed, limits
    )
    space, instruments = problem.space, quotes.instruments
    if objective == "vol":
        quotes.require_time_value(economy)

    points = [np.asarray(first)]
    if (others := checked_starts(starts, stability) - 1) > 0:
        points += list(space.scattered(others))
    enough = float(concrete("tolerance", tolerance, low=1e-12, high=0.5))
    search, restarted, solution, fitted, model, steps, warnings = _confirmed(
        Search(problem, np.stack(points), True, enough, space.bounds())
    )
    point, converged = np.asarray(solution.point), bool(solution.converged)
    unconstrained = _prices_without_feller(search, point)
    review = Review(problem, limits, point, fitted, model, unconstrained, converged, restarted)
    warnings += review.warnings()
    if isinstance(instruments, Swaptions):
        warnings += approximation_warnings(fitted, instruments)
    return Fit(**fit_fields(review), steps=steps, warnings=warnings, optimum=Optimum(problem, point))


def checked_starts(starts: int | None, stability: float) -> int:
    """The number of starting points."""
    if starts is None:
        return 1 if stability > 0 else _STARTS_OF_A_FREE_FIT
    return count("starts", starts, high=1000)


def checked_space(
    economy: Economy,
    quotes: Quotes,
    objective: Objective,
    stability: float,
    feller: bool,
    weights: Numbers | None,
    fixed: Sequence[str],
    limits: FitLimits,
) -> Space:
    """The space of the model that the quotes belong to. It checks all, and compiles nothing."""
    require_choice("objective", objective, get_args(Objective))
    concrete("stability", stability, low=0.0)
    require_choice("index", name := quotes.instruments.model_name, economy.models)
    space = Space.of(economy.models[name], feller, fixed)
    _weight_shares(weights, len(quotes.instruments))
    limits.check(economy.models[name])
    return space


def checked_problem(
    economy: Economy,
    quotes: Quotes,
    objective: Objective,
    stability: float,
    feller: bool,
    weights: Numbers | None,
    fixed: Sequence[str],
    limits: FitLimits,
) -> tuple[Problem, Array]:
    """The checked problem for the model that the quotes belong to, and its first point."""
    space = checked_space(economy, quotes, objective, stability, feller, weights, fixed, limits)
    name, penalty = quotes.instruments.model_name, np.asarray(stability, dtype=float)
    start, first = _starting_point(economy.models[name], space)
    shares = _weight_shares(weights, len(quotes.instruments))
    return Problem(economy, quotes, start, shares, penalty, name, space, objective), first


def fit_fields(review: Review) -> dict[str, Any]:
    """The fields of a `Fit` that follow from the end of its search."""
    problem, fitted, model = review.problem, review.economy, review.prices
    market = np.asarray(problem.quotes.prices)
    return {
        "economy": fitted,
        "parameters": {k: np.asarray(v) for k, v in fitted.models[problem.name].parameters().items()},
        "model": model,
        "market": market,
        "rmse": rms(model - market),
        "rmse_relative": rms(model / market - 1),
        "rmse_bp": rmse_bp(problem.quotes, fitted, model),
        "converged": review.converged,
        "bounds": problem.space.binding(review.point),
    }


def _prices_without_feller(search: Search, point: Floats) -> Floats | None:
    """The prices of the best nearby fit without the Feller condition, if that binds."""
    problem = search.problem
    if not problem.space.on_feller_limit(point).any():
        return None
    found = search.without_feller(point).values
    values = {r.name: np.clip(np.asarray(found[r.name]), r.lower, r.upper) for r in problem.space.ranges}
    try:
        return np.asarray(
            price(adopt(problem.economy, problem.name, values)[0], problem.quotes.instruments)
        )
    except InputError:  # that fit is unusable, so there is nothing to advise
        return None


def adopt(economy: Economy, name: str, values: Mapping[str, Numbers]) -> tuple[Economy, tuple[str, ...]]:
    """The economy with these parameters of one model, and a warning if anything else had to change."""
    try:
        model = economy.models[name].with_parameters(values)
    except ParameterError as error:
        raise InputError(
            f"the fitted parameters of '{name}' are unusable ({error}): hold some of them"
        ) from None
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
            return _Confirmed(search, restarted, solution, fitted, prices, steps, warnings)
        solution, values = search.finish(solution.point, correction)
        steps += int(solution.steps)
    afresh = _confirmed(replace(search, quick=False))
    return afresh._replace(steps=steps + afresh.steps)


@partial(Kernel, kind="small", static=("space",))
def _starting_point(model: AbstractModel, space: Space) -> tuple[dict[str, Array], Array]:
    start = space.clipped(model.parameters())
    return start, space.encode(start, model.parameters())


_errors = Kernel(Problem.errors, "small")
