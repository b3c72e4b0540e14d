"""From the sections of a run file to its curve and its economy."""

from collections.abc import Callable

from jaxesg.app.build_curve import curve
from jaxesg.app.model_schema import EconomySection
from jaxesg.app.run_file import RunFile
from jaxesg.curves.base import AbstractCurve
from jaxesg.models.base import AbstractIndex, AbstractRates
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.cir import CIR
from jaxesg.models.correlation import Correlation
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.dsa import DSA
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.g2 import G2
from jaxesg.models.heston import Heston
from jaxesg.models.hull_white import HullWhite
from jaxesg.models.lognormal import with_equilibrium_premia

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
    """The rates and the indices, with the file's parameters."""
    section = file.spec.rates
    if section is None:
        raise file.error("[rates]", 'is missing; for rates without risk, set model = "deterministic"')
    with file.blaming("rates"):
        rates = _RATES[section.model](today, **section.given())
    indices = {}
    for name, index in file.spec.indices.items():
        with file.blaming(f"indices.{name}"):
            indices[name] = _INDICES[index.model](**index.given())
    with file.blaming("indices"):
        economy = Economy(rates, indices)
    if file.spec.correlation is not None:
        with file.blaming("correlation"):
            economy = Economy(rates, indices, Correlation(**file.spec.correlation.given()))
    if file.spec.equilibrium is not None:
        with file.blaming("equilibrium"):
            economy = with_equilibrium_premia(economy, **file.spec.equilibrium.given())
    return economy


def whole(file: RunFile, section: EconomySection) -> DSA | FiveFactor:
    """A model that is a whole economy, with a curve of its own."""
    with file.blaming("economy"):
        return _WHOLE[section.model](**section.given())
