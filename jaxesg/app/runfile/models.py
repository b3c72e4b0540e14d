"""The sections of the models, and the economy that they make up."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal, Protocol

from pydantic import Field

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import (
    OneOrSeveral,
    Section,
    Several,
    Whole,
)
from jaxesg.curves.base import AbstractCurve
from jaxesg.models.base import AbstractIndex, AbstractRates
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.cir import CIR
from jaxesg.models.correlation import Correlation
from jaxesg.models.credit import Credit
from jaxesg.models.credit.rating_class import RatingClass
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.dsa import DSA
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.g2 import G2
from jaxesg.models.heston import Heston
from jaxesg.models.hull_white import HullWhite
from jaxesg.models.inflation import JarrowYildirim
from jaxesg.models.lognormal import with_equilibrium_premia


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


class ModelSections(Protocol):
    """The sections that describe a composed economy."""

    rates: RatesSection | None
    indices: dict[str, IndexSection]
    inflation: InflationSection | None
    credit: CreditSection | None
    correlation: CorrelationSection | None
    equilibrium: EquilibriumSection | None


_RATES: dict[str, Callable[..., AbstractRates]] = {
    "cir": CIR,
    "g2": G2,
    "hull-white": HullWhite,
    "deterministic": DeterministicRates,
}


_INDICES: dict[str, Callable[..., AbstractIndex]] = {"heston": Heston, "black-scholes": BlackScholes}


_WHOLE: dict[str, Callable[..., DSA | FiveFactor]] = {"dsa": DSA, "five-factor": FiveFactor}


def composed(file: Document, spec: ModelSections, today: AbstractCurve) -> Economy:
    """The rates, the indices, and any inflation and credit, with the file's parameters."""
    section = spec.rates
    if section is None:
        raise file.error("[rates]", 'is missing; for rates without risk, set model = "deterministic"')
    with file.blaming("rates"):
        rates = _RATES[section.model](today, **section.given())
    indices = {}
    for name, index in spec.indices.items():
        with file.blaming(f"indices.{name}"):
            parameters = {key: value for key, value in index.given().items() if key != "kind"}
            indices[name] = _INDICES[index.model](**parameters)
    inflation = None
    if spec.inflation is not None:
        with file.blaming("inflation"):
            inflation = JarrowYildirim(**spec.inflation.given())
    credit = None if spec.credit is None else _credit(file, spec.credit)
    with file.blaming("indices"):
        economy = Economy(rates, indices, inflation=inflation, credit=credit)
    if spec.correlation is not None:
        with file.blaming("correlation"):
            economy = replace(economy, correlation=Correlation(**spec.correlation.given()))
    if spec.equilibrium is not None:
        with file.blaming("equilibrium"):
            economy = with_equilibrium_premia(economy, **spec.equilibrium.given())
    return economy


def _credit(file: Document, section: CreditSection) -> Credit:
    classes = {}
    for name, rating in section.classes.items():
        with file.blaming(f"credit.classes.{name}"):
            classes[name] = RatingClass(**rating.given())
    with file.blaming("credit"):
        return Credit(classes, **section.given("comovement", "issuers", "pool_term"))


def whole(file: Document, section: EconomySection) -> DSA | FiveFactor:
    """A model that is a whole economy, with a curve of its own."""
    with file.blaming("economy"):
        return _WHOLE[section.model](**section.given())
