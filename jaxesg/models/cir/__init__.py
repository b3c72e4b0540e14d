"""The shifted multi-factor Cox-Ingersoll-Ross model."""

from jaxesg.models.cir.model import CIR as CIR
