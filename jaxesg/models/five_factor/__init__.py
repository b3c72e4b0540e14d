"""The five-factor economy of Cheng and Planchet."""

from jaxesg.models.five_factor.model import FiveFactor as FiveFactor
