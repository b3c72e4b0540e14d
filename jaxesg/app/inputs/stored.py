"""A stored scenario set that a run file names, and the insurer's value on it."""

from jaxesg.app.inputs.objects import RunInputs
from jaxesg.app.runfile.insurer import build_insurer
from jaxesg.app.runfile.stored_set import StoredSet, StoredSetSection, ValuationSection
from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import FileError, InputError, ParameterError
from jaxesg.insurance.detailed_valuation import DetailedValuation
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.stored import value_stored
from jaxesg.insurance.stored_markets import rating_classes
from jaxesg.simulation.chunks import Progress


def stored_set(inputs: RunInputs, key: str, section: StoredSetSection) -> StoredSet:
    """The set that the section of this name describes."""
    file = inputs.file
    return StoredSet(file, key, section, section.style(file.spec.valuation_date, file.index_kinds))


def todays_curve(inputs: RunInputs, stored: StoredSet) -> AbstractCurve | dict[float, float] | None:
    """The set's starting curve, or else the run's curve unless the section rules that out."""
    spec, against = inputs.file.spec, stored.section.against
    if stored.section.starting_curve:
        return stored.starting_curve()
    return (
        inputs.curve if against == "run file" or (not against and (spec.curve or spec.economy)) else None
    )


def insurer_for_stored_set(inputs: RunInputs) -> Insurer:
    """The insurer, which may hold what the set of `[valuation]` has, with or without a model of it."""
    file, spec = inputs.file, inputs.file.spec

    def build() -> Insurer:
        if spec.insurer is None or spec.valuation is None:
            raise file.error("[insurer]", "is missing")
        with file.blaming("valuation"):
            first = next(stored_set(inputs, "valuation", spec.valuation).chunks())
        # A price index without its total return is read as any other series.
        holdings = spec.insurer.assets.holdings if spec.insurer.assets else {}
        named = {*holdings, spec.insurer.index, *spec.valuation.dividend_yields}
        indices = [*spec.indices, *first.prices, *first.total_returns]
        indices += [name for name in first.factors if name in named]
        classes = [*(spec.credit.classes if spec.credit else ()), *rating_classes(first.factors)]
        return build_insurer(
            file,
            spec.insurer,
            tuple(dict.fromkeys(indices)),
            classes=tuple(dict.fromkeys(classes)),
            inflation=spec.inflation is not None or "inflation_index" in first.factors,
        )

    return inputs._once("insurer for the stored set", build)


def stored_valuation(inputs: RunInputs, progress: Progress | None = None) -> DetailedValuation:
    """The balance sheet on the set of `[valuation]`, with only its own warnings."""
    insurer, section = insurer_for_stored_set(inputs), inputs.file.section(ValuationSection)
    with inputs.file.blaming("valuation"):
        stored = stored_set(inputs, "valuation", section)
        curve, options = todays_curve(inputs, stored), section.given("dividend_yields", "extrapolate")
        try:
            return value_stored(stored.chunks(), insurer, curve, progress=progress, **options)
        except InputError as error:
            if not section.file or isinstance(error, FileError | ParameterError):
                raise
            raise FileError(stored.files[0], str(error)) from None
