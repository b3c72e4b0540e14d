"""The registry of the commands that take a run file. Importing it loads none of them, and no JAX.

A command is a module with a `COMMAND` (see base.py) and a line here. `jaxesg run` takes its stages in
the order of these lines.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from jaxesg.app.commands.base import Command


class Entry(NamedTuple):
    """A command's module, in full or relative to this package, and its line in --help."""

    module: str
    summary: str


RUN = "run"
COMMANDS = {
    "curve": Entry(".curve", "Build today's curve."),
    "price": Entry(".price", "Price the calibration instruments with the file's parameters."),
    "calibrate": Entry(".calibrate", "Fit the models, and write DIR/run.toml with their parameters."),
    "estimate": Entry(".estimate", "Estimate the models from history, and write DIR/run.toml."),
    "simulate": Entry(".simulate", "Write DIR/scenarios.parquet, or the layouts of the output section."),
    "validate": Entry(".validate", "Martingale and repricing tests of the scenarios."),
    "moments": Entry(".moments", "The indices' exact variances, and the paths that an accuracy needs."),
    "pension": Entry(".pension", "A pension saver's wealth at retirement, with its tails."),
    "claims": Entry(".claims", "Value bonds, a put and a savings contract in the five-factor model."),
    "value": Entry(".value", "The insurer's market-consistent balance sheet."),
    "standard-formula": Entry(
        ".standard_formula", "The regulatory SCR, MCR, risk margin and own funds."
    ),
    "compare-rules": Entry(".compare_rules", "The standard formula under the 2016 and the 2027 rules."),
    "scr": Entry(".scr", "The one-year capital requirement for market risk, by simulation."),
    "sensitivities": Entry(".sensitivities", "Own funds' derivatives in curve, parameters and quotes."),
    "compare": Entry(".compare", "The SCR by each method: its error, paths and time."),
    "convergence": Entry(".convergence", "Measure the schemes' orders, by default on standard models."),
}


def load(name: str) -> "Command[Any]":
    """The command of that name."""
    return import_module(COMMANDS[name].module, __name__).COMMAND
