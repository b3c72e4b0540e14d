"""Moved to `jaxesg.simulation.rescaling`."""

from jaxesg.simulation.rescaling import adjust_deflator, deflator_scale, rescaled

__all__ = ["adjust_deflator", "deflator_scale", "rescaled"]
