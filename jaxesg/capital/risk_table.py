"""Moved to `jaxesg.capital.requirement`."""

from jaxesg.capital.requirement import risk_table

__all__ = ["risk_table"]
