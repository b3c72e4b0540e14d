"""Former names, kept until their importers use `RunFile`."""

from jaxesg.app.runfile.curve import build_curve
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.models import whole

__all__ = ["whole"]
curve, composed = build_curve, RunFile.economy
