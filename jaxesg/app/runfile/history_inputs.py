"""Moved to `history`."""

from jaxesg.app.runfile.history import Histories

__all__ = ["Histories"]
