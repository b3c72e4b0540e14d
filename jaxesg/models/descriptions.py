"""The plain descriptions that a model hands to the pricers, the searches and the estimators."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array

from jaxesg.numerics.checks import Floats
from jaxesg.simulation.stepper import Measure


class Range(NamedTuple):
    """Where a calibration looks for one parameter.

    Attributes:
        name: the parameter's name in its model.
        lower: its least value. If that is positive, the parameter is searched in logarithms.
        upper: its greatest value.
        usual: the interval over which further starts are spread.
        plausible: a fitted value outside this interval draws a warning. Without it, only a value on a
            bound does.
        negative: the least value, in place of `lower`, for a search that starts below zero.

    Examples:
        >>> Range("sigma", 1e-5, 0.2, usual=(0.003, 0.02))
    """

    name: str
    lower: float
    upper: float
    usual: tuple[float, float]
    plausible: tuple[float, float] | None = None
    negative: float | None = None


class FixedLegs(NamedTuple):
    """The fixed legs of a batch of swaptions. A receiver is a call on a leg with its principal.

    Attributes:
        expiry: each swaption's, in years.
        tenor: each swap's length, in years.
        rate: each swap's fixed rate.
        terms: the years after expiry at which any leg pays, in rising order.
        values: today's value of each payment, by swaption and term.
        strike: today's value of 1 at each expiry.
    """

    expiry: Array
    tenor: tuple[float, ...]
    rate: Array
    terms: Array
    values: Array
    strike: Array


class NormalCash(NamedTuple):
    """The law of the log of the bank account, where it is normal.

    Attributes:
        variance: its variance at a date.
        covariances: its covariance at a date with each independent Brownian motion.
        premium: how much larger it is at a date under the real-world measure.
        risk_prices: the price of risk of each independent Brownian motion under a measure.
    """

    variance: Callable[[Array], Array]
    covariances: Callable[[Array], Array]
    premium: Callable[[Array], Array]
    risk_prices: Callable[[Measure], Array]


class RatesFormulas(NamedTuple):
    """The closed forms of a rates model. What has none is priced by simulation.

    Moments are taken under the forward measure of the expiry T, for one complex power.

    Attributes:
        receivers: the prices of receiver swaptions. It takes their legs, which have the fields
            `expiry`, `tenor` and `rate`, and for each swaption today's `values` of the payments at
            `terms` years after expiry, and as `strike` today's value of 1 at expiry.
        quick_receivers: from the legs and their quoted prices, a faster function of the model, for a
            search near those prices. What it finds is checked with `receivers`.
        approximation: the name of the approximation that `receivers` makes, if it was allowed one.
        log_bond_moment: of (power, T, term), ln E[(P(T, T + term) / its forward)^power]. It prices
            options on bonds.
        log_cash_moment: of (power, T), ln E[(cash(T) P(0, T))^power]. It prices options on an index
            that is independent of the rates.
        normal_cash: the law of the log of the bank account, if that is normal. It prices options on a
            lognormal index that is correlated with the rates.
        cash_exposures: of (power, t, T), the mean volatility at t of E[cash(T)^(power - 1)] on each
            independent driver, with each path weighted by that power. With an index's `exposures` it
            approximates options on an index that is correlated with the rates.
    """

    receivers: Callable[[FixedLegs], Array] | None = None
    quick_receivers: Callable[[FixedLegs, Array], Callable[[Any], Array]] | None = None
    approximation: str | None = None
    log_bond_moment: Callable[[Array, Array, Array], Array] | None = None
    log_cash_moment: Callable[[Array, Array], Array] | None = None
    normal_cash: NormalCash | None = None
    cash_exposures: Callable[[Array, Array, Array], Array] | None = None


class Lognormal(NamedTuple):
    """An excess return with a constant volatility, and its price of risk under a measure."""

    volatility: Array
    risk_price: Callable[[Measure], Array]


class IndexFormulas(NamedTuple):
    """The closed forms of an index. What has none is priced by simulation.

    Attributes:
        log_moment: of (power, T), the risk-neutral ln E[excess return(T)^power], for one complex
            power. It prices options on the index.
        log_moment_from: the same of (variance, power, T), from any date on which the entry `variance`
            of the state has that value. It must be affine in the variance. Replicating portfolios
            value puts with it.
        lognormal: the volatility and the price of risk, if both are constant.
        exposures: of (power, t, T), the mean volatility at t of E[excess return(T)^power] on each
            independent driver, with each path weighted by that power.
    """

    log_moment: Callable[[Array, Array], Array] | None = None
    log_moment_from: Callable[[Array, Array, Array], Array] | None = None
    lognormal: Lognormal | None = None
    exposures: Callable[[Array, Array, Array], Array] | None = None


class Transition(NamedTuple):
    """From X, a step has mean `drift` + `memory` X and covariance `base` + diag(`slope` X)."""

    drift: Array
    memory: Array
    base: Array
    slope: Array


class StateSpace(NamedTuple):
    """A rates model as the Kalman filter sees it, under the real-world measure.

    In a model that `has_square_roots`, `x0` holds the factors today and `lambda1` is what the real
    world takes off `kappa`.

    Attributes:
        bond: of a term, (A, B) such that the unshifted bond costs exp(-A - B . factors).
        transition: the exact moments of the factors over a step of a given length.
        prior: the mean and the covariance of the factors before the first date.
        bounds: those of each parameter that is estimated.
        roles: the groups of parameters that do the same for each factor, the speeds first.
        held: a parameter of each factor that is not estimated. Factors that differ in it cannot
            change places.
        volatilities: those of the factors, if they are constant, so that shocks are normal.
    """

    bond: Callable[[Array], tuple[Array, Array]]
    transition: Callable[[Array], Transition]
    prior: Callable[[], tuple[Array, Array]]
    bounds: Mapping[str, tuple[float, float]]
    roles: tuple[tuple[str, ...], ...]
    held: Array | float = 0.0
    volatilities: Array | None = None


@dataclass(frozen=True)
class Estimates:
    """Parameters under the model's own names, with standard errors of the same shapes.

    A standard error of 0 marks an entry that was held, or that ended on a bound.
    """

    parameters: dict[str, Floats]
    standard_errors: dict[str, Floats]


@dataclass(frozen=True)
class IndexEstimates(Estimates):
    """An index's estimates, and any parameters that they imply in the `real_world`."""

    real_world: Estimates | None = None


class IndexHistory(NamedTuple):
    """The checked past of an index.

    Attributes:
        lengths: the years from each date to the next.
        returns: the log total return above cash over each of them.
        variances: the square of a volatility index on each date, if the estimator needs one.
        errors: the standard errors of some estimates, from each step's influence on each.
    """

    lengths: Floats
    returns: Floats
    variances: Floats | None
    errors: Callable[..., Floats]


class IndexEstimator(NamedTuple):
    """How an index is estimated from its past, and whether that takes a volatility index too."""

    estimate: Callable[[IndexHistory], IndexEstimates]
    needs_variances: bool
