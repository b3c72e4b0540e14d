"""Schemes for any SDE, one a file."""

from jaxesg.simulation.schemes.base import AbstractScheme
from jaxesg.simulation.schemes.euler import Euler
from jaxesg.simulation.schemes.milstein import Milstein
from jaxesg.simulation.schemes.weak2 import Weak2

SCHEMES: dict[str, type[AbstractScheme]] = {"euler": Euler, "milstein": Milstein, "weak2": Weak2}
