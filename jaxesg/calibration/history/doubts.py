"""The former names of `diagnostics`."""

from jaxesg.calibration.history.diagnostics import drifting_factors
from jaxesg.calibration.history.diagnostics import rates_warnings as doubts

__all__ = ["doubts", "drifting_factors"]
