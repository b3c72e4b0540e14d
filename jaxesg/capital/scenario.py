"""Moved to `jaxesg.capital.explanation`."""

from jaxesg.capital.explanation import Scenario

__all__ = ["Scenario"]
