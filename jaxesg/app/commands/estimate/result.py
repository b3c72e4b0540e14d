"""The result of `estimate`."""

from dataclasses import dataclass, field

from jaxesg.app.render.json import OPTIONAL, inline
from jaxesg.calibration.history.rates import RatesEstimates
from jaxesg.models.descriptions import Estimates
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate


@dataclass(frozen=True)
class Window:
    """The first and last dates of a history, and how many it has."""

    start: str
    end: str
    dates: int

    def __str__(self) -> str:
        return f"{self.dates:,} dates from {self.start} to {self.end}"


@dataclass(frozen=True)
class ModelEstimates:
    """`real_world` has the real-world parameters behind prices of risk, where those differ."""

    window: Window = field(metadata=inline())
    estimates: Estimates = field(metadata=inline("parameters", "standard_errors"))
    real_world: Estimates | None = field(metadata=OPTIONAL)


@dataclass(frozen=True)
class YieldErrors:
    maturity: float
    noise_bp: float
    rmse_bp: float
    bias_bp: float
    noise_se_bp: float
    forecast_bp: float


@dataclass(frozen=True)
class LeadingComponents:
    """The first principal components `of` the yields' levels or of their changes."""

    of: str
    maturities: Floats
    shares: Floats
    shares_se: Floats | None
    volatilities: Floats
    loadings: Floats


@dataclass(frozen=True)
class RatesFilter(ModelEstimates):
    """A rates model's estimates, with what the Kalman filter tells of their fit."""

    intervals: dict[str, Floats]
    shift: Estimate[float]
    fit: RatesEstimates = field(
        metadata=inline("log_likelihood", "swaption_rmse", "converged", "bounds")
    )
    maturities: list[YieldErrors]
    components: LeadingComponents


@dataclass(frozen=True)
class DriverCorrelations:
    window: Window = field(metadata=inline())
    drivers: list[str]
    matrix: Floats
    matrix_se: Floats


@dataclass(frozen=True)
class HistoryEstimates:
    models: dict[str, ModelEstimates]
    correlation: DriverCorrelations | None
    warnings: list[str]
