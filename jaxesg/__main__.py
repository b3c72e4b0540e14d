"""`python -m jaxesg`."""

from jaxesg.app.cli import app

app(prog_name="jaxesg")
