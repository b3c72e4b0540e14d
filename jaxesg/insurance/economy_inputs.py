"""Moved to `sensitivities`."""

from jaxesg.insurance.sensitivities import EconomyBuilder, EconomyInputs

__all__ = ["EconomyBuilder", "EconomyInputs"]
