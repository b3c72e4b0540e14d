"""The five-factor economy with a real-world deflator (Cheng and Planchet 2019).

Under the real-world measure, with W_theta independent of the other four Brownian motions:

    short rate          dr = (a - b r + theta sigma sqrt(r)) dt + sigma sqrt(r) dW_r
    price of risk       dtheta = (a_theta - b_theta theta) dt + sigma_theta sqrt(theta) dW_theta
    stock               dS / S = mu dt + sigma_S dW_S
    default intensity   dchi = (e - f chi) dt + sigma_chi sqrt(chi) dW_chi
    convenience yield   dgamma = eta dW_gamma

The deflator D makes cash, bonds, S, chi and gamma martingales. Under the regularity conditions

    mu = r + theta sigma_S rho_rS
    e - f chi = r chi + theta sigma_chi rho_rchi sqrt(chi)
    eta = -gamma r / (rho_rgamma theta)

it is dD / D = -r dt - theta dW_r. Otherwise it loads on the other drivers too.
"""

from collections.abc import Mapping
from itertools import combinations
from types import MappingProxyType
from typing import Any, ClassVar, Self, final, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxesg.errors import ParameterError, require_choice
from jaxesg.models.correlation import changed_entries
from jaxesg.models.five_factor.curve import CIRCurve
from jaxesg.models.five_factor.stepper import (
    CONVENIENCE,
    DEFAULT,
    EQUITY,
    RATES,
    FiveFactorState,
    FiveFactorStepper,
)
from jaxesg.models.square_root.process import SquareRoot
from jaxesg.numerics.checks import Matrix, Numbers, is_traced, parameter
from jaxesg.numerics.correlation import correlation_matrix
from jaxesg.simulation.dynamics import AbstractObserver
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.stepper import AbstractStepper, Measure

SMALLEST_DEFLATOR = float(np.finfo(np.float64).tiny)


@final
class FiveFactor(AbstractEconomy):
    """Rates, their price of risk, a stock named `equity`, a default intensity and a convenience yield.

    This is the economy of Cheng and Planchet (2019); `paper_parameters` holds their section 4.1. Each
    `_drift` is the constant of a square-root process's drift: reversion x long-run mean. Each of the
    optional parameters replaces one regularity condition, and so gives the general deflator.

    Args:
        short_rate: today's, in [0, 1].
        rate_drift: the constant of its risk-neutral drift, in [0, 10].
        rate_reversion: its speed of mean reversion, a year, in [0, 100].
        rate_volatility: the multiple of its square root that is its volatility, in [0, 2].
        risk_price: today's market price of interest-rate risk, in [0, 10].
        risk_price_drift: the constant of its drift, in [0, 100].
        risk_price_reversion: its speed of mean reversion, a year, in [0, 100].
        risk_price_volatility: the multiple of its square root that is its volatility, in [0, 5].
        equity_spot: the stock's price today, above 0.
        equity_volatility: the stock's volatility, in [0, 5].
        default_intensity: today's, in [0, 1].
        default_volatility: the multiple of its square root that is its volatility, in [0, 2].
        convenience_yield: today's, in [-1, 1].
        correlation: the 4 x 4 matrix of the drivers of rates, equity, default and convenience.
        equity_return: the stock's real-world expected return, in [-1, 1].
        default_drift: the constant of the intensity's real-world drift, in [0, 10].
        default_reversion: its speed of mean reversion, in [0, 100]. It goes with `default_drift`.
        convenience_volatility: the yield's absolute volatility, in [0, 1].
        growth_optimal_equity: the paper's section 4.2: the stock has the rates' driver and their price
            of risk as its volatility, so it is one over the deflator. `equity_volatility` and the
            stock's correlations are then unused.

    Examples:
        >>> FiveFactor(**FiveFactor.paper_parameters)
    """

    name: ClassVar[str] = "five-factor"
    # The default comes first.
    schemes = ("weak2", "euler", "milstein")
    # The paper's section 4.1.
    paper_parameters: ClassVar[Mapping[str, Any]] = MappingProxyType(
        {
            "short_rate": 0.02,
            "rate_drift": 0.02,
            "rate_reversion": 0.04,
            "rate_volatility": 0.01,
            "risk_price": 0.3,
            "risk_price_drift": 0.05,
            "risk_price_reversion": 0.01,
            "risk_price_volatility": 0.01,
            "equity_spot": 1.0,
            "equity_volatility": 0.2,
            "default_intensity": 0.05,
            "default_volatility": 0.01,
            "convenience_yield": 0.01,
            "correlation": (
                (1.0, 0.6, 0.7, 0.5),
                (0.6, 1.0, 0.1, 0.3),
                (0.7, 0.1, 1.0, 0.1),
                (0.5, 0.3, 0.1, 1.0),
            ),
        }
    )

    short_rate: Array
    rate_drift: Array
    rate_reversion: Array
    rate_volatility: Array
    risk_price: Array
    risk_price_drift: Array
    risk_price_reversion: Array
    risk_price_volatility: Array
    equity_spot: Array
    equity_volatility: Array
    default_intensity: Array
    default_volatility: Array
    convenience_yield: Array
    correlation: Array
    equity_return: Array | None
    default_drift: Array | None
    default_reversion: Array | None
    convenience_volatility: Array | None
    growth_optimal_equity: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        short_rate: Numbers,
        rate_drift: Numbers,
        rate_reversion: Numbers,
        rate_volatility: Numbers,
        risk_price: Numbers,
        risk_price_drift: Numbers,
        risk_price_reversion: Numbers,
        risk_price_volatility: Numbers,
        equity_spot: Numbers,
        equity_volatility: Numbers,
        default_intensity: Numbers,
        default_volatility: Numbers,
        convenience_yield: Numbers,
        correlation: Matrix,
        equity_return: Numbers | None = None,
        default_drift: Numbers | None = None,
        default_reversion: Numbers | None = None,
        convenience_volatility: Numbers | None = None,
        growth_optimal_equity: bool = False,
    ) -> None:
        self.short_rate = _within("short_rate", short_rate, 1.0)
        self.rate_drift = _within("rate_drift", rate_drift, 10.0)
        self.rate_reversion = _within("rate_reversion", rate_reversion, 100.0)
        self.rate_volatility = _within("rate_volatility", rate_volatility, 2.0)
        self.risk_price = _within("risk_price", risk_price, 10.0)
        self.risk_price_drift = _within("risk_price_drift", risk_price_drift, 100.0)
        self.risk_price_reversion = _within("risk_price_reversion", risk_price_reversion, 100.0)
        self.risk_price_volatility = _within("risk_price_volatility", risk_price_volatility, 5.0)
        self.equity_spot = parameter("equity_spot", equity_spot, above=0.0)
        self.equity_volatility = _within("equity_volatility", equity_volatility, 5.0)
        self.default_intensity = _within("default_intensity", default_intensity, 1.0)
        self.default_volatility = _within("default_volatility", default_volatility, 2.0)
        self.convenience_yield = _within("convenience_yield", convenience_yield, 1.0, low=-1.0)
        self.correlation = correlation_matrix("correlation", correlation, 4)
        self.equity_return = _optional("equity_return", equity_return, 1.0, low=-1.0)
        self.default_drift = _optional("default_drift", default_drift, 10.0)
        self.default_reversion = _optional("default_reversion", default_reversion, 100.0)
        self.convenience_volatility = _optional("convenience_volatility", convenience_volatility, 1.0)
        if not isinstance(growth_optimal_equity, bool):
            raise ParameterError("growth_optimal_equity", "must be true or false")
        self.growth_optimal_equity = growth_optimal_equity

    def __check_init__(self) -> None:
        if self.default_drift is None and self.default_reversion is not None:
            raise ParameterError("default_drift", "must be given with default_reversion")
        if self.default_reversion is None and self.default_drift is not None:
            raise ParameterError("default_reversion", "must be given with default_drift")
        if self.growth_optimal_equity and self.equity_return is not None:
            raise ParameterError("equity_return", "cannot be given with growth_optimal_equity")
        if not is_traced(self):
            _require_convenience_volatility(self)
            _require_finite_risk_prices(self)

    @property
    def index_names(self) -> tuple[str, ...]:
        return ("equity",)

    @property
    def rate_process(self) -> SquareRoot:
        """The short rate under the risk-neutral measure."""
        return SquareRoot(self.rate_drift, self.rate_reversion, self.rate_volatility)

    @property
    def risk_price_process(self) -> SquareRoot:
        """The price of risk, under either measure."""
        return SquareRoot(self.risk_price_drift, self.risk_price_reversion, self.risk_price_volatility)

    @property
    def default_process(self) -> SquareRoot:
        """The default intensity with its given real-world drift, or with none."""
        if self.default_drift is None or self.default_reversion is None:
            return SquareRoot(jnp.zeros(()), jnp.zeros(()), self.default_volatility)
        return SquareRoot(self.default_drift, self.default_reversion, self.default_volatility)

    @property
    def curve(self) -> CIRCurve:
        """Today's discount curve, which follows from the parameters."""
        return CIRCurve(self.rate_process, self.short_rate)

    def driver_correlation(self) -> Array:
        """The correlation matrix in force."""
        rows = _rows_in_force(self)
        return self.correlation[rows][:, rows]

    def free_correlations(self) -> dict[tuple[str, str], tuple[int, int]]:
        drivers = enumerate(("rates", "equity", "default", "convenience"))
        return {(one, other): (row, column) for (row, one), (column, other) in combinations(drivers, 2)}

    def with_correlation_changes(self, changes: Array) -> Self:
        matrix = changed_entries(self.correlation, self.free_correlations().values(), changes)
        return eqx.tree_at(lambda model: model.correlation, self, matrix)

    def own_premia(self) -> dict[str, int]:
        """The given keys that replace a regularity condition, each with its row of the correlation."""
        rows = {"equity_return": EQUITY, "default_drift": DEFAULT, "convenience_volatility": CONVENIENCE}
        return {name: row for name, row in rows.items() if getattr(self, name) is not None}

    def parameters(self) -> dict[str, Array]:
        fixed = ("correlation", "growth_optimal_equity")
        return {name: v for name, v in vars(self).items() if name not in fixed and v is not None}

    def initial_state(self) -> FiveFactorState:
        zero = jnp.zeros(())
        convenience = zero if self.convenience_volatility is None else self.convenience_yield
        return FiveFactorState(
            self.short_rate, self.risk_price, zero, zero, zero, self.default_intensity, convenience
        )

    def state_names(self) -> tuple[str, ...]:
        return (
            "rates.short_rate",
            "risk_price",
            "rates.log_cash",
            "log_density",
            "equity.log_excess_return",
            "default.intensity",
            "convenience",
        )

    def stepper(self, scheme: str | None, length: float, measure: Measure) -> AbstractStepper:
        scheme = self.schemes[0] if scheme is None else scheme
        require_choice("scheme", scheme, self.schemes)
        require_choice("measure", measure, get_args(Measure))
        return FiveFactorStepper(self, scheme, length, measure)

    def observer(self, time: Array, terms: Array) -> AbstractObserver[Market]:
        scale = self.convenience_yield if self.convenience_volatility is None else None
        return _Observer(*self.curve.bond_exponents(terms), self.equity_spot, scale)

    def forward_market(self, time: Array, terms: Array) -> Market:
        curve = self.curve
        log_discount = curve.log_discount(time)
        cash = jnp.exp(-log_discount)
        intensity, convenience = self.default_intensity * cash, self.convenience_yield * cash
        # A factor with a drift of its own and no risk does not earn the forward rate.
        if self.default_drift is not None:
            certain = self.default_process.mean(self.default_intensity, time)
            intensity = jnp.where(self.default_volatility > 0, intensity, certain)
        if self.convenience_volatility is not None:
            convenience = jnp.where(self.convenience_volatility > 0, convenience, self.convenience_yield)
        return Market(
            deflator=1 / cash,
            cash=cash,
            short_rate=curve.forward(time),
            bonds=jnp.exp(curve.log_discount(time + terms) - log_discount),
            prices={"equity": self.equity_spot * cash},
            total_returns={"equity": cash},
            factors={
                "risk_price": self.risk_price_process.mean(self.risk_price, time),
                "default_intensity": intensity,
                "convenience_yield": convenience,
                "log_deflator": log_discount,
            },
        )


@final
class _Observer(AbstractObserver[Market]):
    bond_constants: Array
    bond_loadings: Array
    spot: Array
    # Today's convenience yield, if the state holds the log of its growth.
    convenience_scale: Array | None

    def __call__(self, state: FiveFactorState) -> Market:
        log_deflator = state.log_density - state.log_cash
        growth = jnp.exp(state.log_cash + state.log_excess_return)
        convenience = state.convenience
        if self.convenience_scale is not None:
            convenience = self.convenience_scale * jnp.exp(convenience)
        return Market(
            # Beyond the range of float64 the deflator is rounded up, and only its log is exact.
            deflator=jnp.maximum(jnp.exp(log_deflator), SMALLEST_DEFLATOR),
            cash=jnp.exp(state.log_cash),
            short_rate=state.short_rate,
            bonds=jnp.exp(-self.bond_constants - self.bond_loadings * state.short_rate),
            prices={"equity": self.spot * growth},
            total_returns={"equity": growth},
            factors={
                "risk_price": state.risk_price,
                "default_intensity": jnp.maximum(state.default_intensity, 0.0),
                "convenience_yield": convenience,
                "log_deflator": log_deflator,
            },
        )


def _within(name: str, value: Numbers, high: float, low: float = 0.0) -> Array:
    return parameter(name, value, low=low, high=high)


def _optional(name: str, value: Numbers | None, high: float, low: float = 0.0) -> Array | None:
    return None if value is None else _within(name, value, high, low)


def _rows_in_force(model: FiveFactor) -> NDArray[np.intp]:
    return np.array([RATES, RATES if model.growth_optimal_equity else EQUITY, DEFAULT, CONVENIENCE])


def _require_convenience_volatility(model: FiveFactor) -> None:
    """Refuse to derive eta where its regularity condition divides by zero."""
    if model.convenience_volatility is not None:
        return
    drift, volatility = float(model.risk_price_drift), float(model.risk_price_volatility)
    faults = {
        "the correlation of rates and the convenience yield is 0": (
            abs(np.asarray(model.correlation)[RATES, CONVENIENCE]) < 1e-12
        ),
        "risk_price is 0": float(model.risk_price) == 0,
        "the price of risk can reach 0 (2 risk_price_drift < risk_price_volatility^2)": (
            2 * drift < volatility**2
        ),
    }
    for cause, holds in faults.items():
        if holds:
            raise ParameterError(
                "convenience_volatility",
                f"must be given when {cause}: the regularity condition would make it infinite. "
                "0 keeps the yield constant",
            )


def _require_finite_risk_prices(model: FiveFactor) -> None:
    """Refuse a premium of a factor's own that no deflator can give."""
    if model.equity_return is not None and float(model.equity_volatility) == 0:
        raise ParameterError("equity_return", "allows an arbitrage when equity_volatility is 0")
    risky = {
        EQUITY: True,
        DEFAULT: float(model.default_volatility) > 0,
        CONVENIENCE: model.convenience_volatility is not None
        and float(model.convenience_volatility) > 0,
    }
    if model.default_drift is not None and risky[DEFAULT] and float(model.default_intensity) == 0:
        raise ParameterError(
            "default_intensity", "must be above 0 with default_drift, or its price of risk is infinite"
        )
    rows = _rows_in_force(model)
    eigenvalues, vectors = np.linalg.eigh(np.asarray(model.correlation)[np.ix_(rows, rows)])
    riskless = vectors[:, eigenvalues < 1e-12]
    for name, row in model.own_premia().items():
        if risky[row] and np.abs(riskless[row]).max(initial=0.0) > 1e-6:
            raise ParameterError(
                name,
                "allows an arbitrage: by the correlation matrix the other factors determine this one's "
                "noise, and so its price of risk. Leave it out, or lower the correlations",
            )
