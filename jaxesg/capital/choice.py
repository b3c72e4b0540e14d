"""The capital methods by name."""

from jaxesg.capital.adaptive import Adaptive
from jaxesg.capital.curve_fit import CurveFit
from jaxesg.capital.delta_gamma import DeltaGamma
from jaxesg.capital.lsmc import LSMC
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.mlmc import Multilevel
from jaxesg.capital.nested import Nested
from jaxesg.capital.replicating.method import Replicating

_SIMULATIONS: tuple[type[AbstractMethod], ...] = Nested, Adaptive, Multilevel
_PROXIES: tuple[type[AbstractMethod], ...] = LSMC, CurveFit, DeltaGamma, Replicating
METHODS = {method.name: method for method in _SIMULATIONS + _PROXIES}
