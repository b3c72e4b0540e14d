"""`jaxesg scr`: the capital requirement, other measures of the same loss, and where it comes from."""

from jaxesg.app.commands.base import INSURER_CHECKS, Command
from jaxesg.app.commands.scr.description import describe
from jaxesg.app.commands.scr.requirement import compute

COMMAND = Command(
    "Solvency capital",
    compute,
    describe,
    in_run=lambda spec: spec.capital,
    checks=INSURER_CHECKS,
    of_insurer=True,
)
