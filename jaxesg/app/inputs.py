"""The objects that a run file describes. Commands compute from these, and `Run` extends them."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Self, cast

from jaxesg.app.runfile.calibration import Dropped, QuotedMarket
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history import Histories
from jaxesg.calibration.fit import Fit
from jaxesg.capital.method import AbstractMethod
from jaxesg.capital.requirement import Capital, scr
from jaxesg.curves.base import AbstractCurve
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.valuation import Valuation, value
from jaxesg.io.scenario_files.style import FileStyle
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.quotes import Quotes
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy


class RunInputs:
    """What a run file describes, and the results that several commands share. Each is built once."""

    def __init__(self, file: RunFile) -> None:
        self.file = file
        """The run file, with any changes."""
        self.settings = file.settings()
        """How to simulate: the `[scenarios]` section and the seed."""
        self.capital_method = file.capital_method()
        """How to compute the SCR: the `[capital]` section."""
        self._valuation: Valuation | None = None

    def changed(self, changes: Mapping[str, object]) -> Self:
        """A copy with some keys overridden.

        Args:
            changes: values by dotted key, as in `{"capital.outer": 100_000}`. None removes a key.
        """
        return type(self)(self.file.changed(changes))

    @cached_property
    def curve(self) -> AbstractCurve:
        """Today's curve."""
        return self.file.curve()

    @cached_property
    def economy(self) -> AbstractEconomy:
        """The models."""
        return self.file.economy(self.curve if self.file.spec.curve else None)

    @cached_property
    def stresses(self) -> dict[str, AbstractEconomy]:
        """The economy under each of the file's stresses."""
        return self.file.stresses(self.economy, self.settings)

    @cached_property
    def _market(self) -> QuotedMarket:
        return self.file.market(self.economy)

    @property
    def quotes(self) -> dict[str, Quotes]:
        """The market quotes of each model that is calibrated."""
        return self._market.quotes

    @property
    def dropped(self) -> dict[str, Dropped]:
        """For each model that is calibrated, the quotes that are left out, and why."""
        return self._market.dropped

    @cached_property
    def histories(self) -> Histories:
        """The past data that `estimate` uses."""
        return self.file.histories(self.economy)

    @cached_property
    def insurer(self) -> Insurer:
        """The insurer."""
        return self.file.insurer(self.economy.index_names)

    @property
    def file_style(self) -> FileStyle:
        """The labels, units and marks of `[output]`, with which the run's files are read back."""
        return self.file.file_style()

    def price(self) -> dict[str, Floats]:
        """The model prices of `quotes`, by the model's name."""
        return {name: self._market.prices(composed(self), name, self.settings) for name in self.quotes}

    def value(self, progress: Progress | None = None) -> Valuation:
        """The insurer's market-consistent balance sheet.

        Args:
            progress: called with the work done so far and the total.
        """
        if self._valuation is None:
            with self.file.blaming("scenarios"):
                self._valuation = value(self.economy, self.insurer, self.settings, progress)
        return self._valuation

    def scr(self, progress: Progress | None = None, *, method: AbstractMethod | None = None) -> Capital:
        """The insurer's one-year capital requirement.

        Args:
            progress: called with the work done so far and the total.
            method: a capital method to use in place of the file's.
        """
        today, method = self.value(), method or self.capital_method
        with self.file.blaming("capital"):
            return scr(self.economy, self.insurer, self.settings, method, progress, today=today)


def composed(inputs: RunInputs) -> Economy:
    """The economy, which must be made of a rates model and indices."""
    if inputs.file.spec.economy:
        raise inputs.file.error("[economy]", "cannot do this: it needs [rates] and [indices]")
    return cast(Economy, inputs.economy)


def fit_models(
    inputs: RunInputs, skipped: Collection[str] = ()
) -> tuple[dict[str, Fit], dict[str, object]]:
    """Each model's fit to its quotes, and the fitted parameters as changes to the run file."""
    return inputs._market.fit_all(composed(inputs), inputs.settings, skipped)
