"""The public API. Everything else in the package may change."""

from jaxesg.app.compute.computing import computing
from jaxesg.app.run import Calibration, Run
from jaxesg.calibration.fit import Fit, calibrate
from jaxesg.calibration.option_chain import screen_options
from jaxesg.calibration.plausibility import FitLimits
from jaxesg.calibration.sensitivity import linearise, quote_sensitivities
from jaxesg.calibration.simulated_fit import calibrate_by_simulation
from jaxesg.capital.adaptive import Adaptive
from jaxesg.capital.curve_fit import CurveFit
from jaxesg.capital.delta_gamma import DeltaGamma
from jaxesg.capital.explanation import explain
from jaxesg.capital.lsmc import LSMC
from jaxesg.capital.mlmc import Multilevel
from jaxesg.capital.nested import Nested
from jaxesg.capital.replicating.method import Replicating
from jaxesg.capital.requirement import Capital, risk_table, scr
from jaxesg.capital.standard_formula.formula import standard_formula
from jaxesg.capital.standard_formula.inputs import StandardFormulaInputs
from jaxesg.capital.standard_formula.result import StandardFormula
from jaxesg.curves.bootstrap import BootstrappedCurve
from jaxesg.curves.flat import FlatCurve
from jaxesg.curves.plausibility import CurveLimits
from jaxesg.curves.shocked import ShockedCurve
from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.curves.smoothing_point import SmoothingPointCurve
from jaxesg.curves.svensson import Svensson
from jaxesg.errors import ArbitrageWarning, InputError
from jaxesg.insurance.bonds import BondPortfolio
from jaxesg.insurance.contracts import ModelPoints
from jaxesg.insurance.detailed_valuation import DetailedValuation, value_in_detail
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.holdings import Holding
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.lapses import Lapses
from jaxesg.insurance.liability import AbstractLiability, CashFlows
from jaxesg.insurance.mortality import Experience, MortalityTable
from jaxesg.insurance.pension import PensionSaver, pension_outcome, pension_sensitivities
from jaxesg.insurance.portfolio import Assets
from jaxesg.insurance.product import AbstractProduct, Closing, Opening
from jaxesg.insurance.projection import project
from jaxesg.insurance.rules import AbstractRule, RealiseGains
from jaxesg.insurance.sensitivities import sensitivities
from jaxesg.insurance.stored import value_stored
from jaxesg.insurance.stressed import StressedValuation
from jaxesg.insurance.surplus_fund import SurplusFund
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.io.scenario_files.read import read_scenarios
from jaxesg.io.scenario_files.series_files import SeriesFile
from jaxesg.io.scenario_files.style import FileStyle
from jaxesg.io.scenario_files.tables import scenario_frame
from jaxesg.io.scenario_files.write import write_scenarios
from jaxesg.io.templates.write import write_templates
from jaxesg.models.base import AbstractIndex, AbstractModelStepper, AbstractRates
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.cir import CIR
from jaxesg.models.correlation import Correlation
from jaxesg.models.credit import Credit
from jaxesg.models.credit.rating_class import RatingClass
from jaxesg.models.descriptions import IndexFormulas, Range, RatesFormulas
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.diffusion import AbstractDiffusionIndex, AbstractDiffusionRates
from jaxesg.models.dsa import DSA
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.formulas.volatility import implied_volatility, price_from_volatility
from jaxesg.models.g2 import G2
from jaxesg.models.heston import Heston
from jaxesg.models.hull_white import HullWhite
from jaxesg.models.inflation import JarrowYildirim
from jaxesg.models.lognormal import paths_needed, return_moments, with_equilibrium_premia
from jaxesg.models.premia import premia_warnings, with_target_premia
from jaxesg.models.stress import Stress
from jaxesg.pricing.bond_options import BondOptions
from jaxesg.pricing.claim_values import value_claims
from jaxesg.pricing.claims import Claims
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import price
from jaxesg.pricing.monte_carlo import monte_carlo_greeks, monte_carlo_price
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.regulation.curve_terms import size_volatility_adjustment
from jaxesg.regulation.rules import Rules
from jaxesg.risk.estimate import Estimate
from jaxesg.risk.measures import RiskMeasure
from jaxesg.simulation.market import Market
from jaxesg.simulation.rescaling import Rescaling, adjust_deflator, rescale
from jaxesg.simulation.scenarios import ScenarioSet, certainty_equivalent, simulate
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.user_sde import SDE, simulate_sde
from jaxesg.validation.convergence import convergence
from jaxesg.validation.plausibility import ValidationLimits
from jaxesg.validation.stored import validate_stored
from jaxesg.validation.validate import validate
from jaxesg.validation.verdict import Validation

__all__ = [
    "CIR",
    "DSA",
    "G2",
    "LSMC",
    "SDE",
    "AbstractDiffusionIndex",
    "AbstractDiffusionRates",
    "AbstractIndex",
    "AbstractLiability",
    "AbstractModelStepper",
    "AbstractProduct",
    "AbstractRates",
    "AbstractRule",
    "Adaptive",
    "ArbitrageWarning",
    "Assets",
    "BlackScholes",
    "BondOptions",
    "BondPortfolio",
    "BootstrappedCurve",
    "Calibration",
    "Capital",
    "CashFlows",
    "Claims",
    "Closing",
    "Correlation",
    "Credit",
    "CurveFit",
    "CurveLimits",
    "DeltaGamma",
    "DetailedValuation",
    "DeterministicRates",
    "Economy",
    "Estimate",
    "Expenses",
    "Experience",
    "FileStyle",
    "Fit",
    "FitLimits",
    "FiveFactor",
    "FlatCurve",
    "Heston",
    "Holding",
    "HullWhite",
    "IndexFormulas",
    "IndexOptions",
    "InputError",
    "Insurer",
    "JarrowYildirim",
    "Lapses",
    "Market",
    "ModelPoints",
    "MortalityTable",
    "Multilevel",
    "Nested",
    "Opening",
    "PensionSaver",
    "Quotes",
    "Range",
    "RatesFormulas",
    "RatingClass",
    "RealiseGains",
    "Replicating",
    "Rescaling",
    "RiskMeasure",
    "Rules",
    "Run",
    "ScenarioSet",
    "SeriesFile",
    "Settings",
    "ShockedCurve",
    "SmithWilson",
    "SmoothingPointCurve",
    "StandardFormula",
    "StandardFormulaInputs",
    "Stress",
    "StressedValuation",
    "SurplusFund",
    "Svensson",
    "Swaptions",
    "Validation",
    "ValidationLimits",
    "Valuation",
    "adjust_deflator",
    "calibrate",
    "calibrate_by_simulation",
    "certainty_equivalent",
    "computing",
    "convergence",
    "explain",
    "implied_volatility",
    "linearise",
    "monte_carlo_greeks",
    "monte_carlo_price",
    "paths_needed",
    "pension_outcome",
    "pension_sensitivities",
    "premia_warnings",
    "price",
    "price_from_volatility",
    "project",
    "quote_sensitivities",
    "read_scenarios",
    "rescale",
    "return_moments",
    "risk_table",
    "scenario_frame",
    "scr",
    "screen_options",
    "sensitivities",
    "simulate",
    "simulate_sde",
    "size_volatility_adjustment",
    "standard_formula",
    "validate",
    "validate_stored",
    "value",
    "value_claims",
    "value_in_detail",
    "value_stored",
    "with_equilibrium_premia",
    "with_target_premia",
    "write_scenarios",
    "write_templates",
]
