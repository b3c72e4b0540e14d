"""The insurer's balance sheet under a run file's stresses."""

from jaxesg.app.inputs.objects import RunInputs
from jaxesg.insurance.stressed import StressedValuation, value_stresses
from jaxesg.simulation.chunks import Progress


def check_stresses_to_value(inputs: RunInputs) -> None:
    """Refuse a run that has no stressed scenarios to value the insurer on."""
    file = inputs.file
    if not file.spec.stresses:
        raise file.error("[stresses]", "is missing, so there is no stress to value the insurer under")
    if file.spec.valuation:
        raise file.error("[valuation]", "names a stored set, which cannot be valued under [stresses]")


def stressed_valuations(inputs: RunInputs, progress: Progress | None) -> dict[str, StressedValuation]:
    """The balance sheet under each stress, with only its own warnings."""
    check_stresses_to_value(inputs)
    with inputs.file.blaming("scenarios"):
        return value_stresses(inputs.economy, inputs.stresses, inputs.insurer, inputs.settings, progress)
