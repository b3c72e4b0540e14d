"""From the sections of a run file to its curve and its economy."""

from collections.abc import Callable
from dataclasses import replace

from jaxesg.app.runfile.build_curve import curve
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.models import CreditSection, EconomySection
from jaxesg.curves.base import AbstractCurve
from jaxesg.models.base import AbstractIndex, AbstractRates
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.cir import CIR
from jaxesg.models.correlation import Correlation
from jaxesg.models.credit import Credit
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.dsa import DSA
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.g2 import G2
from jaxesg.models.heston import Heston
from jaxesg.models.hull_white import HullWhite
from jaxesg.models.inflation import JarrowYildirim
from jaxesg.models.lognormal import with_equilibrium_premia
from jaxesg.models.rating_class import RatingClass

__all__ = ["composed", "curve", "whole"]

_RATES: dict[str, Callable[..., AbstractRates]] = {
    "cir": CIR,
    "g2": G2,
    "hull-white": HullWhite,
    "deterministic": DeterministicRates,
}
_INDICES: dict[str, Callable[..., AbstractIndex]] = {"heston": Heston, "black-scholes": BlackScholes}
_WHOLE: dict[str, Callable[..., DSA | FiveFactor]] = {"dsa": DSA, "five-factor": FiveFactor}


def composed(file: RunFile, today: AbstractCurve) -> Economy:
    """The rates, the indices, and any inflation and credit, with the file's parameters."""
    section = file.spec.rates
    if section is None:
        raise file.error("[rates]", 'is missing; for rates without risk, set model = "deterministic"')
    with file.blaming("rates"):
        rates = _RATES[section.model](today, **section.given())
    indices = {}
    for name, index in file.spec.indices.items():
        with file.blaming(f"indices.{name}"):
            parameters = {key: value for key, value in index.given().items() if key != "kind"}
            indices[name] = _INDICES[index.model](**parameters)
    inflation = None
    if file.spec.inflation is not None:
        with file.blaming("inflation"):
            inflation = JarrowYildirim(**file.spec.inflation.given())
    credit = None if file.spec.credit is None else _credit(file, file.spec.credit)
    with file.blaming("indices"):
        economy = Economy(rates, indices, inflation=inflation, credit=credit)
    if file.spec.correlation is not None:
        with file.blaming("correlation"):
            economy = replace(economy, correlation=Correlation(**file.spec.correlation.given()))
    if file.spec.equilibrium is not None:
        with file.blaming("equilibrium"):
            economy = with_equilibrium_premia(economy, **file.spec.equilibrium.given())
    return economy


def _credit(file: RunFile, section: CreditSection) -> Credit:
    classes = {}
    for name, rating in section.classes.items():
        with file.blaming(f"credit.classes.{name}"):
            classes[name] = RatingClass(**rating.given())
    with file.blaming("credit"):
        return Credit(classes, **section.given("comovement", "issuers", "pool_term"))


def whole(file: RunFile, section: EconomySection) -> DSA | FiveFactor:
    """A model that is a whole economy, with a curve of its own."""
    with file.blaming("economy"):
        return _WHOLE[section.model](**section.given())
