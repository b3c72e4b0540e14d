"""The models that a run file can name. Their keys are the arguments of their constructors."""

from jaxesg.models.base import AbstractIndex, AbstractRates
from jaxesg.models.black_scholes import BlackScholes
from jaxesg.models.cir import CIR
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.dsa import DSA
from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.g2 import G2
from jaxesg.models.heston import Heston
from jaxesg.models.hull_white import HullWhite

RATES: tuple[type[AbstractRates], ...] = (CIR, G2, HullWhite, DeterministicRates)
INDICES: tuple[type[AbstractIndex], ...] = (Heston, BlackScholes)
ECONOMIES: tuple[type[DSA | FiveFactor], ...] = (DSA, FiveFactor)
