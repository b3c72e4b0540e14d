"""Calibration of one model of an economy to option quotes. The fit minimises

    mean(error^2) + stability x mean(move^2)

`error` is each instrument's error as a share of a typical quote, and `move` each parameter's change
from its starting value: in logarithms for a positive parameter, and plain for a correlation.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.calibration.space import Space
from jaxesg.errors import InputError, ParameterError, require_choice
from jaxesg.models.base import AbstractModel
from jaxesg.models.cir import CIR
from jaxesg.models.economy import Economy
from jaxesg.models.heston import Heston
from jaxesg.numerics.checks import Floats, concrete, count
from jaxesg.numerics.least_squares import Solution, least_squares
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import price
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions, approximation_warnings

Objective: TypeAlias = Literal["price", "relative", "vol"]

_MOST_STEPS = 1000
_SCREENING_STEPS = 40
_STARTS_OF_A_FREE_FIT = 8


@dataclass(frozen=True)
class Fit:
    """The outcome of a calibration.

    Attributes:
        economy: the economy with the fitted parameters.
        parameters: all the fitted model's parameters, those that were held too.
        model, market: the price of each instrument.
        rmse_bp: for swaptions, the error in basis points of normal volatility.
        bounds: those that bind, in words.
        warnings: what makes the parameters doubtful for simulation.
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


class _Found(NamedTuple):
    solution: Solution
    values: dict[str, Array]


def calibrate(
    economy: Economy,
    quotes: Quotes,
    *,
    objective: Objective = "price",
    stability: float = 0.0,
    feller: bool = True,
    starts: int | None = None,
) -> Fit:
    """Fit the rates model to swaptions or bond options, or an index to options on it.

    The economy's parameters are the starting point. Risk premia, the spot and the dividend yield are
    held. With `feller`, each square-root process keeps 2 kappa theta >= sigma^2.

    With more than one of `starts`, the others are spread over usual values, each is followed for a
    while, and the best of them is finished too. A free fit has local minima, so it takes 8 by
    default; with `stability` the default is 1.
    """
    require_choice("objective", objective, get_args(Objective))
    weight = concrete("stability", stability, low=0.0)
    instruments = quotes.instruments
    name = instruments.index if isinstance(instruments, IndexOptions) else "rates"
    require_choice("index", name, economy.models)
    if objective == "vol":
        quotes.require_time_value(economy)
    space = Space.of(economy.models[name], feller)
    if starts is None:
        starts = 1 if weight > 0 else _STARTS_OF_A_FREE_FIT

    spent = []

    def solve(point: Floats | Array, steps: int) -> _Found:
        found: _Found = jax.device_get(
            _solve(economy, quotes, weight, np.asarray(point), steps, name, space, objective)
        )
        spent.append(int(found.solution.steps))
        return found

    best = own = solve(_starting_point(economy.models[name], space), _MOST_STEPS)
    if count("starts", starts, high=1000) > 1:
        others = [solve(point, _SCREENING_STEPS) for point in space.scattered(starts - 1)]
        leader = min(others, key=lambda found: float(found.solution.cost))
        rival = solve(leader.solution.point, _MOST_STEPS)
        # On a tie the user's start wins: its factors are in the order that their risk premia assume.
        if rival.solution.cost < (1 - 1e-3) * own.solution.cost - 1e-20:
            best = rival
    solution, values = best

    try:
        fitted = economy.with_parameters({f"{name}.{key}": value for key, value in values.items()})
    except ParameterError as error:
        raise InputError(f"the fitted parameters are unusable ({error}): raise stability") from None
    model, market = np.asarray(price(fitted, instruments)), np.asarray(quotes.prices)
    rmse_bp, warnings = None, _warnings(fitted.models[name], restarted=best is not own)
    if isinstance(instruments, Swaptions):
        normal = Quotes(instruments, market, "normal")
        ours, theirs = (np.asarray(normal.volatilities(fitted, p)) for p in (model, market))
        rmse_bp = 1e4 * _rms(ours - theirs)
        warnings += approximation_warnings(fitted, instruments)
    return Fit(
        economy=fitted,
        parameters={k: np.asarray(v) for k, v in fitted.models[name].parameters().items()},
        model=model,
        market=market,
        rmse=_rms(model - market),
        rmse_relative=_rms(model / market - 1),
        rmse_bp=rmse_bp,
        converged=bool(solution.converged),
        steps=sum(spent),
        bounds=space.binding(np.asarray(solution.point)),
        warnings=warnings,
    )


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _warnings(model: AbstractModel, restarted: bool) -> tuple[str, ...]:
    found = []
    if restarted:
        found.append(
            "the best fit came from another start than yours, so check that the risk premia still "
            "belong to these factors"
        )
    if isinstance(model, CIR | Heston) and np.min(np.asarray(model.process("real-world").kappa)) <= 0:
        found.append(
            "the fitted kappa is not above its risk premium, so there is no mean reversion under "
            "the real-world measure: raise stability, or estimate the risk premia again"
        )
    return tuple(found)


@partial(jax.jit, static_argnums=1)
def _starting_point(model: AbstractModel, space: Space) -> Array:
    return space.encode(space.clipped(model.parameters()))


@partial(jax.jit, static_argnums=(5, 6, 7))
def _solve(
    economy: Economy,
    quotes: Quotes,
    stability: Array,
    first: Array,
    most_steps: Array,
    name: str,
    space: Space,
    objective: Objective,
) -> _Found:
    def quoted(prices: Array) -> Array:
        return quotes.volatilities(economy, prices) if objective == "vol" else prices

    market = quoted(quotes.prices)
    scale = market if objective == "relative" else jnp.sqrt(jnp.mean(market**2))
    start = space.clipped(economy.models[name].parameters())

    def residuals(point: Array) -> Array:
        values = space.decode(point)
        trial = economy.with_parameters({f"{name}.{key}": value for key, value in values.items()})
        errors = (quoted(quotes.instruments.model_prices(trial)) - market) / scale
        moves = space.natural(values) - space.natural(start)
        return jnp.concatenate([errors / len(errors) ** 0.5, moves * jnp.sqrt(stability / len(moves))])

    lower, upper = map(jnp.asarray, space.bounds())
    solution = least_squares(residuals, first, lower, upper, most_steps)
    return _Found(solution, space.decode(solution.point))
