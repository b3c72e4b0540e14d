"""Estimation of a rates model from the history of its curve (Zheng 2018, equation 4.27). It minimises

    -ln L + swaption_weight x mean(swaption price error^2)

L is the Kalman filter's likelihood. Swaptions are priced from the factors filtered at the last date.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.calibration.history.correlations import OwnDrivers
from jaxesg.calibration.history.kalman import Filtered, kalman_filter, state_space
from jaxesg.calibration.history.likelihood import Profile, minimise, sandwich, score_variance
from jaxesg.calibration.history.rates_space import LARGEST_NOISE, LARGEST_SHIFT, RatesSpace
from jaxesg.calibration.history.series import observation_times, yield_table
from jaxesg.errors import InputError, ParameterError
from jaxesg.models.base import AbstractRates
from jaxesg.models.descriptions import Estimates
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, Matrix, Numbers, concrete
from jaxesg.pricing.quotes import Quotes

_FIRST_NOISE = 0.002
_BUMP = 1e-6
# The half-width of a 95% interval, in standard errors.
_SCORE = 1.96

_Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True)
class RatesEstimates(Estimates):
    """A rates model's estimates. For CIR, `x0` is the last of `factors`.

    Attributes:
        intervals: for a fit of all CIR's parameters, each one's 95% profile-likelihood interval as a
            row of lower and upper end. Its standard error is then the longer arm over 1.96.
        unfinished: the parameters for which the search for an interval's end did not converge.
        measurement: the `shift` of past yields, and the `noise` of each maturity.
        factors, shocks: the filtered factors at each date, and their unexpected moves.
        rmse, bias: by maturity, of the yields less the model's at the filtered factors.
        forecast_rmse: the same for the forecast from the date before.
        swaption_rmse: the error in price, for a joint fit.
        bounds: those that bind, in words.
    """

    intervals: dict[str, Floats]
    unfinished: tuple[str, ...]
    measurement: Estimates
    log_likelihood: float
    factors: Floats
    shocks: Floats
    rmse: Floats
    bias: Floats
    forecast_rmse: Floats
    swaption_rmse: float | None
    converged: bool
    bounds: tuple[str, ...]


class _Problem(NamedTuple):
    model: AbstractRates
    times: Floats
    maturities: Floats
    yields: Floats
    feller: bool
    swaptions: Quotes | None
    # Scales the price errors so that half their sum of squares is the penalty.
    price_scale: float


class _Outcome(NamedTuple):
    values: dict[str, Array]
    filtered: Filtered
    price_errors: Array


def estimate_rates(
    model: AbstractRates,
    times: Numbers,
    maturities: Numbers,
    yields: Matrix,
    *,
    premia_only: bool = False,
    shift: float | None = None,
    least_noise: float = 0.0005,
    feller: bool = True,
    swaptions: Quotes | None = None,
    swaption_weight: float | None = None,
) -> RatesEstimates:
    """Estimate a rates model from continuously compounded zero rates, starting at `model`.

    `yields` has a row for each of `times`, in years, and NaN for gaps. `premia_only` holds the
    risk-neutral parameters. `shift`, the constant part of the past short rate, is estimated unless
    given. CIR's `lambda0` is held, and with `feller` its factors keep 2 kappa theta >= sigma^2.

    Published curves are smooth. Without a floor of `least_noise` under each maturity's error, the
    likelihood would match the middle of the curve exactly and give up its ends.
    """
    years = observation_times(times)
    table, terms = yield_table(yields, years, maturities)
    floor = float(concrete("least_noise", least_noise, low=1e-5, high=LARGEST_NOISE / 10))
    require_estimable(model, terms)
    space = RatesSpace.of(model, len(terms), floor)
    feller = feller and model.has_square_roots and not premia_only
    scale = _price_scale(swaptions, swaption_weight)
    problem = _Problem(model, years, terms, table, feller, swaptions, scale)
    start, lower, upper = _box(problem, space, premia_only, shift)
    cost, seen = partial(_smooth, problem, space, "cost", 0), np.isfinite(table)

    def outcome(point: Floats) -> _Outcome:
        return jax.device_get(_evaluate(point, problem, space, _selector(problem, "cost", 0))[0][1])

    def slopes(point: Floats) -> _Outcome:
        # By differences, since a second kind of derivative would double the time to compile.
        centre, bumped = outcome(point), map(outcome, point[None, :] + _BUMP * np.eye(len(point)))
        return jax.tree.map(lambda at, *near: (np.stack(near) - at) / _BUMP, centre, *bumped)

    def rough_errors(point: Floats) -> Floats:
        information = _information(outcome(point), slopes(point), seen)
        return 1 / np.sqrt(np.diag(information) + 1)

    if not np.isfinite(cost(start)[0]):
        raise InputError("the filter is undefined at the starting parameters: give each factor risk")
    point, converged = minimise(cost, rough_errors, start, lower, upper)
    if not np.ptp(np.asarray(state_space(model).held)):
        point = space.in_order_of(start, point)
    at_upper, at_lower = point > upper - 1e-6, point < lower + 1e-6
    best, moves = outcome(point), slopes(point)
    information = _information(best, moves, seen)
    variances = _variances(best, moves, information, ~at_lower & ~at_upper)
    # In short samples the sandwich is noisy and often too small, so the plain error is its floor.
    errors = {name: np.sqrt(pair.max(axis=0)) for name, pair in variances.items()}
    own = [name for name in model.parameters() if name in best.values]
    own = [name for name in own if not premia_only or name in model.premia]
    values = {name: np.asarray(value) for name, value in best.values.items()}
    intervals, unfinished = {}, []
    if model.has_square_roots and not premia_only:
        # Yields hardly tell how the level of rates is split between square-root factors. The cost
        # is steep where a factor nears zero and flat further off, so its curvature misleads.
        profile = Profile(cost, point, information, lower, upper)
        for name in own:
            scores = _SCORE * _inflation(variances[name])
            entries = partial(_smooth, problem, space, name)
            ends, found = profile.intervals(entries, scores, positive=name not in ("x0", "lambda1"))
            if name == "x0":
                values[name], ends = _last_factors(best, seen, ends)
            intervals[name] = ends
            errors[name] = np.abs(ends - values[name][:, None]).max(axis=1) / _SCORE
            unfinished += [] if found else [name]

    def estimates(names: list[str]) -> tuple[dict[str, Floats], dict[str, Floats]]:
        return {name: values[name] for name in names}, {name: errors[name] for name in names}

    filtered = Filtered(*best.filtered)
    residuals = np.where(seen, filtered.residuals, np.nan)
    surprises = np.where(seen, filtered.surprises, np.nan)[1:]
    return RatesEstimates(
        *estimates(own),
        intervals=intervals,
        unfinished=tuple(unfinished),
        measurement=Estimates(*estimates(["shift", "noise"])),
        log_likelihood=float(filtered.log_likelihoods.sum()),
        factors=np.asarray(filtered.factors),
        shocks=np.asarray(filtered.shocks),
        rmse=np.sqrt(np.nanmean(residuals**2, axis=0)),
        bias=np.nanmean(residuals, axis=0),
        forecast_rmse=np.sqrt(np.nanmean(surprises**2, axis=0)),
        swaption_rmse=float(np.mean(best.price_errors**2) ** 0.5 / scale) if scale else None,
        converged=converged,
        bounds=space.binding(1.0 * at_upper - at_lower, feller),
    )


def require_estimable(model: AbstractRates, maturities: Floats) -> None:
    """Refuse a model that has no form for the filter, or too many factors for the maturities."""
    state_space(model)
    if len(maturities) <= (factors := len(model.driver_names)):
        raise ParameterError("maturities", f"must number more than the model's {factors} factors")


def has_normal_shocks(model: AbstractRates) -> bool:
    """Whether the filter's shocks are those of its drivers, so that they give correlations."""
    return state_space(model).volatilities is not None


def own_drivers(model: AbstractRates, maturities: Floats) -> OwnDrivers | None:
    """The drivers of a model with normal shocks, and how they move the yields of those maturities."""
    form = state_space(model)
    if form.volatilities is None:
        return None
    loadings = np.asarray(model.driver_loadings())
    _, of_yields = jax.vmap(form.bond)(jnp.asarray(maturities))
    return OwnDrivers(loadings @ loadings.T, np.asarray(of_yields), np.asarray(form.volatilities))


def _price_scale(swaptions: Quotes | None, weight: float | None) -> float:
    if swaptions is None and weight is None:
        return 0.0
    if swaptions is None or weight is None:
        raise ParameterError("swaption_weight", "and swaptions must be given together")
    return float(np.sqrt(2 * concrete("swaption_weight", weight, above=0.0) / len(swaptions.prices)))


def _box(
    problem: _Problem, space: RatesSpace, premia_only: bool, shift: float | None
) -> tuple[Floats, Floats, Floats]:
    """The first point and the bounds, which coincide for what is held."""
    values = {name: np.asarray(value) for name, value in problem.model.parameters().items()}
    held = {name for name in values if premia_only and name not in problem.model.premia}
    if shift is not None:
        values["shift"] = concrete("shift", shift, low=-LARGEST_SHIFT, high=LARGEST_SHIFT)
        held.add("shift")
    elif problem.model.has_square_roots:
        # Square-root factors are positive, so the shift must lie under every yield.
        values["shift"] = np.nanmin(problem.yields) - values["x0"].sum()
    else:
        values["shift"] = np.asarray(np.nanmean(problem.yields))
    start = space.encode(values | {"noise": np.asarray(_FIRST_NOISE)}, problem.feller)
    is_held = np.isin(space.names(), list(held))
    lower, upper = (np.where(is_held, start, ends) for ends in space.box.bounds())
    return np.clip(start, lower, upper), lower, upper


def _selector(problem: _Problem, name: str, entry: int) -> dict[str, Floats]:
    """The weights with which `_evaluate` gives the cost, or one entry of one parameter."""
    weights = {key: np.zeros(value.size) for key, value in problem.model.parameters().items()}
    weights["cost"] = np.zeros(1)
    weights[name][entry] = 1.0
    return weights


def _smooth(
    problem: _Problem, space: RatesSpace, name: str, entry: int, point: Floats
) -> tuple[float, Floats]:
    (value, _), gradient = _evaluate(point, problem, space, _selector(problem, name, entry))
    return float(value), np.asarray(gradient)


@partial(jax.jit, static_argnums=2)
@partial(jax.value_and_grad, has_aux=True)
def _evaluate(
    point: Array, problem: _Problem, space: RatesSpace, weights: dict[str, Floats]
) -> tuple[Array, _Outcome]:
    """A weighted sum of the cost and the parameters, so that one compilation has all their gradients."""
    values = space.decode(point, jnp.asarray(problem.feller))
    own = problem.model.parameters()
    model = problem.model.with_parameters({name: values[name] for name in values if name in own})
    history = map(jnp.asarray, (problem.times, problem.maturities, problem.yields))
    filtered = kalman_filter(model, values["shift"], values["noise"], *history)
    if model.has_square_roots:
        values["x0"] = filtered.factors[-1]
        model = model.with_parameters({"x0": jnp.clip(values["x0"], 0.0, 1.0)})
    errors = jnp.zeros(0)
    if (quotes := problem.swaptions) is not None:
        errors = problem.price_scale * (quotes.instruments.model_prices(Economy(model)) - quotes.prices)
    terms = values | {"cost": errors @ errors / 2 - filtered.log_likelihoods.sum()}
    total = sum(jnp.ravel(terms[name]) @ weights[name] for name in terms if name in weights)
    return jnp.asarray(total), _Outcome(values, filtered, errors)


def _information(at: _Outcome, slopes: _Outcome, seen: _Mask) -> Floats:
    """The expected curvature of the cost (Bollerslev and Wooldridge 1992). It is never indefinite."""
    total = np.asarray(slopes.price_errors @ slopes.price_errors.T)
    noise = at.values["noise"]
    noise_slopes = 2 * noise * slopes.values["noise"]
    # Until the yields have pinned the factors down, their variance is the prior's, which says how
    # little is known and not how far they vary. Counting it would overstate the information.
    counts = seen.sum(axis=1)
    settled = counts.cumsum() - counts >= at.filtered.loadings.shape[1]
    for date, present in enumerate(seen):
        loadings, covariance = at.filtered.loadings[present], at.filtered.covariances[date]
        variance = loadings @ covariance @ loadings.T + np.diag(noise[present] ** 2)
        half = slopes.filtered.loadings[:, present] @ (covariance @ loadings.T)
        moves = half + half.mT + loadings @ slopes.filtered.covariances[:, date] @ loadings.T
        moves += noise_slopes[:, present, None] * np.eye(len(loadings))
        whiten = np.linalg.inv(np.linalg.cholesky(variance))
        of_mean = slopes.filtered.surprises[:, date][:, present] @ whiten.T
        of_variance = (whiten @ moves @ whiten.T).reshape(len(total), -1)
        total = total + of_mean @ of_mean.T + settled[date] * of_variance @ of_variance.T / 2
    return total


def _variances(at: _Outcome, slopes: _Outcome, information: Floats, free: _Mask) -> dict[str, Floats]:
    """Each parameter's sandwich variance and its plain one, given what is held or on a bound."""
    quotes = np.asarray(slopes.price_errors * at.price_errors)[free]
    variance = score_variance(np.asarray(slopes.filtered.log_likelihoods)[free].T) + quotes @ quotes.T
    information = information[np.ix_(free, free)]
    covariances = np.stack([sandwich(information, filling) for filling in (variance, information)])
    return {
        name: np.abs(np.einsum("i...,kij,j...->k...", slope[free], covariances, slope[free]))
        for name, slope in slopes.values.items()
    }


def _inflation(variances: Floats) -> Floats:
    """By how much a quasi-likelihood overstates the root of its ratio (Kent 1982), and at least 1."""
    robust, plain = variances
    return np.sqrt(np.maximum(robust / (plain + 1e-300), 1.0))


def _last_factors(at: _Outcome, seen: _Mask, ends: Floats) -> tuple[Floats, Floats]:
    """CIR's `x0`, and its intervals with the filter's own doubt beside that about the parameters."""
    weighted = at.filtered.loadings[seen[-1]] / at.values["noise"][seen[-1], None]
    precision = np.linalg.inv(at.filtered.covariances[-1]) + weighted.T @ weighted
    doubt = _SCORE * np.sqrt(np.diag(np.linalg.inv(precision)))
    x0 = np.asarray(at.values["x0"])
    arms = np.hypot(ends - x0[:, None], doubt[:, None]) * [-1, 1]
    x0 = np.clip(x0, 0.0, 1.0)
    return x0, np.clip(x0[:, None] + arms, 0.0, 1.0)
