"""Moved to `jaxesg.app.compute.stopwatch`."""

from jaxesg.app.compute.stopwatch import stopwatch as stopwatch
