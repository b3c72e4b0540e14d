"""Former names, kept until their importers use `RunFile`."""

from jaxesg.app.runfile.curve import CurveInputs
from jaxesg.app.runfile.file import RunFile

__all__ = ["CurveInputs"]
curve_inputs = RunFile.curve_inputs
