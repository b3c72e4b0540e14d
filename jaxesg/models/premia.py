"""Risk premia in the terms that people judge them by: set from targets, and checked for sense."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax import Array

from jaxesg.errors import InputError, ParameterError, suggestion
from jaxesg.models.base import AbstractIndex, AbstractModel, AbstractRates
from jaxesg.models.economy import Economy
from jaxesg.models.outlook import (
    LAST_YEAR,
    Outlook,
    economy_outlook,
    index_outlook,
    present_outlook,
    rates_outlook,
)
from jaxesg.numerics.checks import Floats, concrete, count
from jaxesg.simulation.market import AbstractEconomy

Model = TypeVar("Model", bound=AbstractModel)

_USUAL_YEAR = 30
# Several models, each within the limit, may together reach this multiple of it.
_DIVERSIFICATION = 1.5
# The limit on the long-run rate grows in proportion to a forward rate above this.
_HIGH_RATE = 0.1
_BUMP, _TOLERANCE, _MOST_STEPS = 1e-4, 1e-9, 60


def with_target_premia(
    economy: Economy,
    *,
    long_run_rate: float | None = None,
    excess_returns: Mapping[str, float] | None = None,
    year: int = _USUAL_YEAR,
) -> Economy:
    """The economy with the risk premia that give these real-world expectations.

    Risk-neutral scenarios and prices stay as they are, and so do the premia of a model without a
    target. Set the targets after any calibration, since the premia that meet them depend on the fit.

    Args:
        economy: a rates model with any indices.
        long_run_rate: the mean of the continuously compounded short rate in `year`, in [-0.2, 0.5]. It
            sets all the rates' premia, and shares them between factors for a low Sharpe ratio.
        excess_returns: by index, the expected return above cash, continuously compounded, in
            [-0.5, 0.5]: 0.04 is 4% a year. It sets the last of the index's `premia`, such as Heston's
            `lambda_s`, and allows for the others.
        year: when the rate is to reach its target, from 1 to 150.

    Examples:
        >>> with_target_premia(economy, long_run_rate=0.03, excess_returns={"equity": 0.04})
    """
    year = count("year", year, high=LAST_YEAR)
    models: dict[str, AbstractModel] = {}
    if long_run_rate is not None:
        target = float(concrete("long_run_rate", long_run_rate, low=-0.2, high=0.5))
        models["rates"] = _with_long_run_rate(economy.rates, target, year)
    for name, given in (excess_returns or {}).items():
        key = f"excess_returns.{name}"
        if name not in economy.indices:
            raise ParameterError(key, f"is not an index: {suggestion(name, economy.indices)}")
        target = float(concrete(key, given, low=-0.5, high=0.5))
        models[name] = _with_excess_return(economy.indices[name], target, key)
    return economy.with_parameters(
        {f"{name}.{key}": own.parameters()[key] for name, own in models.items() for key in own.premia}
    )


def _with_long_run_rate(rates: AbstractRates, target: float, year: int) -> AbstractRates:
    _require_premia(rates, "long_run_rate")
    rates = rates.with_parameters({key: np.zeros(rates.parameters()[key].shape) for key in rates.premia})
    # The premia that history would estimate, which leaves out CIR's constant: it has a floor.
    form = rates.state_space()
    keys = [key for key in rates.premia if form is None or key in form.bounds]
    start, moved = _as_vector(rates, keys)

    def outlook(point: Floats) -> Outlook:
        return jax.device_get(rates_outlook(moved(point), year))

    # A step of the same length along any of these axes adds the same to the Sharpe ratio.
    prices = _slopes(lambda point: outlook(point).risk_prices.ravel(), start)
    axes = np.asarray(np.linalg.pinv(prices, rcond=1e-9), float)
    point = _least_squares(lambda point: np.ravel(outlook(point).rate - target), start, axes)
    if point is None or not abs(outlook(point).rate - target) < 1e-6:
        neutral = f"without premia the mean short rate in year {year} is {outlook(start).rate:.2%}"
        raise ParameterError("long_run_rate", f"is out of this model's reach: {neutral}")
    return moved(point)


def _with_excess_return(index: AbstractIndex, target: float, key: str) -> AbstractIndex:
    _require_premia(index, key)
    given, moved = _as_vector(index, list(index.premia[-1:]))

    def misses(point: Floats) -> Floats:
        return np.ravel(index_outlook(moved(point)).excess_returns) - target

    point = _least_squares(misses, np.zeros_like(given), np.eye(len(given)))
    if point is None or not np.abs(misses(point)).max() < 1e-4:
        raise ParameterError(
            key, "cannot be met in every year: the index needs risk of its own, and a constant premium"
        )
    return moved(point)


def _require_premia(model: AbstractModel, key: str) -> None:
    if not model.premia:
        raise ParameterError(key, f"cannot be met: {model.lacks('risk premia')}")


def _as_vector(model: Model, keys: list[str]) -> tuple[Floats, Callable[[Floats], Model]]:
    """Those parameters as one vector, and what gives the model for another such vector."""
    given = [np.asarray(model.parameters()[key]) for key in keys]

    def moved(point: Floats) -> Model:
        parts = np.split(point, np.cumsum([value.size for value in given])[:-1])
        pairs = zip(keys, parts, given, strict=True)
        return model.with_parameters({key: part.reshape(old.shape) for key, part, old in pairs})

    return np.concatenate([value.ravel() for value in given]), moved


def _slopes(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    # By differences, since a derivative would be a second compilation. They step towards zero, which
    # stays within a model's ranges.
    centre, bumps = function(point), np.where(point > 0, -_BUMP, _BUMP)
    return np.column_stack([function(point + move) - centre for move in np.diag(bumps)]) / bumps


def _least_squares(misses: Callable[[Floats], Floats], point: Floats, axes: Floats) -> Floats | None:
    """Gauss-Newton with the shortest steps along `axes`. None if it leaves what the model accepts."""
    try:
        for _ in range(_MOST_STEPS):
            with np.errstate(invalid="ignore"):
                slopes, left = _slopes(misses, point) @ axes, misses(point)
            if not np.isfinite(slopes).all():
                return None
            step = np.linalg.lstsq(slopes, left, rcond=1e-7)[0]
            if np.abs(slopes @ step).max() < _TOLERANCE:
                break
            point = point - axes @ step
    except InputError:
        return None
    return point


def premia_warnings(
    economy: AbstractEconomy,
    *,
    largest_sharpe_ratio: float = 1.2,
    lowest_excess_return: float = -0.02,
    highest_excess_return: float = 0.15,
    largest_rate_gap: float = 0.05,
    year: int = _USUAL_YEAR,
    remedy: Callable[[str], str] = lambda _: "check the premia, or set them by targets",
) -> list[str]:
    """A sentence for each model whose risk premia make real-world results implausible.

    Sharpe ratios and excess returns are those expected in each of the first ten years.

    Args:
        economy: any economy.
        largest_sharpe_ratio: the most that a portfolio of one model's risks may earn for each unit of
            its volatility. A portfolio of all the models' may earn half as much again.
        lowest_excess_return: the least that an index may be expected to earn above cash, a year.
        highest_excess_return: the most.
        largest_rate_gap: how far the mean short rate in `year` may lie from today's forward rate for
            then. It grows in proportion to a forward rate above 10%.
        year: that year, from 1 to 150.
        remedy: gives the advice that ends a sentence, from the model's name. The name of several
            models together, or of a whole economy, is "".

    Examples:
        >>> for sentence in premia_warnings(economy, largest_sharpe_ratio=0.8):
        ...     print(sentence)
    """
    concrete("largest_sharpe_ratio", largest_sharpe_ratio, above=0.0)
    concrete("largest_rate_gap", largest_rate_gap, above=0.0)
    concrete("highest_excess_return", highest_excess_return, above=lowest_excess_return)
    outlooks = _outlooks(economy, count("year", year, high=LAST_YEAR))

    def faults(outlook: Outlook) -> Iterator[str]:
        if not (ratio := _sharpe_ratio(outlook.risk_prices)) <= largest_sharpe_ratio:
            yield f"a Sharpe ratio of {_shown(ratio, '.2f')} (the limit is {largest_sharpe_ratio:g})"
        for returns in () if outlook.excess_returns is None else outlook.excess_returns.T:
            gaps = np.abs(returns - np.clip(returns, lowest_excess_return, highest_excess_return))
            if not gaps.max() <= _TOLERANCE:
                yield (
                    f"an expected return of {_shown(returns[gaps.argmax()], '.1%')} a year above cash "
                    f"(the limits are {lowest_excess_return:.1%} and {highest_excess_return:.1%})"
                )
        if outlook.rate is not None:
            leeway = largest_rate_gap * max(outlook.forward / _HIGH_RATE, 1.0)
            if not abs(outlook.rate - outlook.forward) <= leeway:
                yield (
                    f"a mean short rate of {_shown(outlook.rate, '.1%')} in year {year} "
                    f"(the forward rate is {outlook.forward:.1%})"
                )

    found = {name: " and ".join(faults(outlook)) for name, outlook in outlooks.items()}
    if len(economy.models) > 1 and outlooks and not any(found.values()):
        ratio, limit = _joint_ratio(cast(Economy, economy), outlooks), largest_sharpe_ratio
        if ratio > _DIVERSIFICATION * limit:
            found[""] = f"a Sharpe ratio of {ratio:.2f} (the limit is {_DIVERSIFICATION * limit:g})"
    whole = "the models together, with their correlations," if economy.models else "the economy"
    return [
        f"the risk premia of {name or whole} imply {fault}, so real-world results are implausible: "
        + remedy(name)
        for name, fault in found.items()
        if fault
    ]


def _outlooks(economy: AbstractEconomy, year: int) -> dict[str, Outlook]:
    """That of each model that may have premia, or of the whole economy under the name ""."""
    if not economy.models:
        return {"": jax.device_get(economy_outlook(economy, year))}
    found = {}
    for name, model in economy.models.items():
        values = [np.any(np.asarray(model.parameters()[key])) for key in model.premia]
        if not model.driver_names or (values and not any(values)):
            continue
        if name == "rates":
            found[name] = rates_outlook(model, year)
        else:
            found[name] = (index_outlook if name in economy.index_names else present_outlook)(model)
    return {name: jax.device_get(outlook) for name, outlook in found.items()}


def _sharpe_ratio(prices: Floats) -> float:
    # Today is left out: a square-root factor that starts at zero has a high price of risk for a moment.
    with np.errstate(over="ignore"):
        return float(np.linalg.norm(prices[1:], axis=1).max())


def _joint_ratio(economy: Economy, outlooks: Mapping[str, Outlook]) -> float:
    """The Sharpe ratio of the best portfolio of every model's risks."""
    years = len(next(iter(outlooks.values())).risk_prices)
    prices = np.hstack(
        [
            outlooks[name].risk_prices if name in outlooks else np.zeros((years, len(own.driver_names)))
            for name, own in economy.models.items()
        ]
    )
    if economy.correlation is None:
        return _sharpe_ratio(prices)
    variances, directions = np.linalg.eigh(np.asarray(_risky_correlation(economy)))
    # A premium on a portfolio without any risk is an arbitrage, of which the stepper warns.
    risky = variances > 1e-10
    return _sharpe_ratio(prices @ directions[:, risky] / np.sqrt(variances[risky]))


@jax.jit
def _risky_correlation(economy: Economy) -> Array:
    risky = economy.risky_directions()
    return risky @ economy.driver_correlation() @ risky


def _shown(figure: Any, style: str) -> str:
    return format(figure, style) if abs(figure) < 1e4 else "unbounded size"
