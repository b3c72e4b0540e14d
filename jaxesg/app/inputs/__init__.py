"""The objects that a run file describes, and the warnings that go with them."""

from jaxesg.app.inputs.objects import (
    RunInputs,
    built_curve,
    check_capital_method,
    composed,
    detailed_valuation,
    quoted_market,
)
from jaxesg.app.inputs.provenance import (
    file_to_save,
    fit_models,
    heed_validation,
    parameter_origins,
    recording_origins,
    scenario_provenance,
    warnings_of,
)
from jaxesg.app.inputs.stored import insurer_for_stored_set, stored_set, stored_valuation, todays_curve

__all__ = [
    "RunInputs",
    "built_curve",
    "check_capital_method",
    "composed",
    "detailed_valuation",
    "file_to_save",
    "fit_models",
    "heed_validation",
    "insurer_for_stored_set",
    "parameter_origins",
    "quoted_market",
    "recording_origins",
    "scenario_provenance",
    "stored_set",
    "stored_valuation",
    "todays_curve",
    "warnings_of",
]
