"""The three-factor economy of the Danish Society of Actuaries."""

from jaxesg.models.dsa.model import DSA as DSA
