"""The public API. Everything else in the package may change."""

from jaxesg.app.run import Calibration, Run
from jaxesg.calibration.fit import Fit, calibrate
from jaxesg.capital.nested import Capital, Nested, scr
from jaxesg.curves.flat import FlatCurve
from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.errors import InputError
from jaxesg.insurance.contracts import ModelPoints, MortalityTable
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.projection import project
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.models.cir import CIR
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.economy import Economy
from jaxesg.models.heston import Heston
from jaxesg.pricing.bond_options import BondOptions
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import price
from jaxesg.pricing.monte_carlo import monte_carlo_greeks, monte_carlo_price
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.pricing.volatility import implied_volatility, price_from_volatility
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.market import Market
from jaxesg.simulation.scenarios import ScenarioSet, simulate
from jaxesg.simulation.settings import Settings
from jaxesg.validation.validate import validate
from jaxesg.validation.verdict import Validation

__all__ = [
    "CIR",
    "BondOptions",
    "Calibration",
    "Capital",
    "DeterministicRates",
    "Economy",
    "Estimate",
    "Fit",
    "FlatCurve",
    "Heston",
    "IndexOptions",
    "InputError",
    "Insurer",
    "Market",
    "ModelPoints",
    "MortalityTable",
    "Nested",
    "Quotes",
    "Run",
    "ScenarioSet",
    "Settings",
    "SmithWilson",
    "Swaptions",
    "Validation",
    "Valuation",
    "calibrate",
    "implied_volatility",
    "monte_carlo_greeks",
    "monte_carlo_price",
    "price",
    "price_from_volatility",
    "project",
    "scr",
    "simulate",
    "validate",
    "value",
]
