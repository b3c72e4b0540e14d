"""The keys of each model in a run file: the keyword arguments of its class."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, TypeAdapter

from jaxesg.app.runfile.section import Section, Several, Whole


def _one_or_several(value: object) -> object:
    # Left to itself, a union would complain once for each of its members.
    kind = list[float] if isinstance(value, list) else float
    return TypeAdapter(kind, config=Section.model_config).validate_python(value)


OneOrSeveral = Annotated[float | list[float], BeforeValidator(_one_or_several)]


class CIRSection(Section):
    model: Literal["cir"]
    kappa: Several
    theta: Several
    sigma: Several
    x0: Several
    lambda0: Several | None = None
    lambda1: Several | None = None


class DeterministicSection(Section):
    model: Literal["deterministic"]


class IndexKind(Section):
    """What an index is. That labels it in files, and changes nothing in its model."""

    kind: Literal["equity", "property"] = "equity"


class HestonSection(IndexKind):
    model: Literal["heston"]
    spot: float
    dividend_yield: OneOrSeveral = 0.0
    dividend_terms: Several | None = None
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    lambda_v: list[float] = [0.0, 0.0]
    lambda_s: list[float] = [0.0, 0.0]


class HullWhiteSection(Section):
    model: Literal["hull-white"]
    a: float
    sigma: float
    lambda_r: float | None = None


class G2Section(Section):
    model: Literal["g2"]
    a: float
    sigma: float
    b: float
    eta: float
    rho: float
    lambda_x: float | None = None
    lambda_y: float | None = None


class BlackScholesSection(IndexKind):
    model: Literal["black-scholes"]
    spot: float = 1.0
    dividend_yield: OneOrSeveral = 0.0
    dividend_terms: Several | None = None
    sigma: float
    risk_premium: float | None = None


class InflationSection(Section):
    model: Literal["jarrow-yildirim"] = "jarrow-yildirim"
    break_even: OneOrSeveral | None = None
    real_rates: OneOrSeveral | None = None
    terms: Several | None = None
    a: float
    sigma: float
    index_sigma: float
    rho: float | None = None
    lambda_r: float | None = None
    lambda_index: float | None = None


class RatingClassSection(Section):
    kappa: float
    theta: float
    sigma: float
    x0: float
    recovery: float
    spreads: OneOrSeveral | None = None
    terms: Several | None = None
    lambda0: float | None = None
    lambda1: float | None = None
    default_premium: float | None = None


class CreditSection(Section):
    classes: dict[str, RatingClassSection]
    comovement: float | None = None
    issuers: Whole | None = None
    pool_term: float | None = None


class CorrelationSection(Section):
    drivers: list[str]
    matrix: list[list[float]]


class EquilibriumSection(Section):
    weights: dict[str, float]
    market_premium: float


class DSASection(Section):
    model: Literal["dsa"]
    spot: float = 1.0
    sigma_s: float
    x0: float
    alpha: float
    xi: float
    sigma_x: float
    r0: float
    kappa: float
    theta: float
    sigma_r: float
    rho: float = 0.0
    lambda_r: float = 0.0


class FiveFactorSection(Section):
    model: Literal["five-factor"]
    short_rate: float
    rate_drift: float
    rate_reversion: float
    rate_volatility: float
    risk_price: float
    risk_price_drift: float
    risk_price_reversion: float
    risk_price_volatility: float
    equity_spot: float
    equity_volatility: float
    default_intensity: float
    default_volatility: float
    convenience_yield: float
    correlation: list[list[float]]
    equity_return: float | None = None
    default_drift: float | None = None
    default_reversion: float | None = None
    convenience_volatility: float | None = None
    growth_optimal_equity: bool = False


RatesSection = Annotated[
    CIRSection | G2Section | HullWhiteSection | DeterministicSection, Field(discriminator="model")
]
IndexSection = Annotated[HestonSection | BlackScholesSection, Field(discriminator="model")]
EconomySection = Annotated[DSASection | FiveFactorSection, Field(discriminator="model")]
