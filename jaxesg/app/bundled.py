"""Moved to `jaxesg.app.examples`."""

from jaxesg.app.examples import example_file as example_file
