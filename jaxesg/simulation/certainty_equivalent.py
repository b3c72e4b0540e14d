"""Moved to `jaxesg.simulation.scenarios`."""

from jaxesg.simulation.scenarios import certainty_equivalent

__all__ = ["certainty_equivalent"]
