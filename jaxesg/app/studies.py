"""The stages that study a model: moments, the pension saver, claims and convergence."""

from pathlib import Path

from jaxesg.app.convergence_study import economy_study, standard_study
from jaxesg.app.flat_fields import flat
from jaxesg.app.results import Result
from jaxesg.app.run import Run
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.spec import ConvergenceSection, MomentsSection, PensionSection
from jaxesg.insurance.pension import PensionSaver, pension_outcome, pension_sensitivities
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.lognormal import paths_needed, return_moments
from jaxesg.pricing.claim_values import value_claims
from jaxesg.pricing.claims import Claims
from jaxesg.simulation.chunks import Progress


def moments(file: RunFile, run: Run) -> Result:
    """Each index's law at the horizon, and the paths that a given accuracy needs."""
    section, economy, settings = file.spec.moments or MomentsSection(), run.economy, run.settings
    if not isinstance(economy, Economy) or not economy.indices:
        raise file.error("[indices]", "is missing: moments are those of black-scholes indices")
    rows = []
    with file.blaming("moments"):
        for name, index in economy.indices.items():
            law = return_moments(economy, name, settings.years, settings.measure)
            rows.append(
                {"index": name, "risk_premium": index.parameters()["risk_premium"].item()}
                | {key: value.item() for key, value in vars(law).items()}
                | {"paths": paths_needed(law.variance, **section.given())}
                | {"deflated_paths": paths_needed(law.deflated_variance, **section.given())}
            )
    return {"years": settings.years, "measure": settings.measure, **section.given(), "indices": rows}


def pension(file: RunFile, run: Run, progress: Progress) -> Result:
    """The saver's wealth at retirement, and how it moves with each listed parameter."""
    section = file.spec.pension or PensionSection()
    keys = section.given(*PensionSection.model_fields.keys() - {"level", "sensitivities", "compare"})
    with file.blaming("pension"):
        study = run.economy, PensionSaver(**keys), run.settings
        changed = pension_sensitivities(
            *study, section.sensitivities, progress, level=section.level, compare=section.compare
        )
        outcome = pension_outcome(*study, progress, level=section.level)
    rows = [
        {"parameter": row.parameter, "value": row.value, **flat(row.outcome._asdict())}
        | ({} if row.scheme_gap is None else {"scheme_gap": flat(row.scheme_gap._asdict())})
        for row in changed
    ]
    return flat(outcome._asdict()) | {"level": section.level, "sensitivities": rows}


def claims(file: RunFile, run: Run, progress: Progress) -> Result:
    """The claims that the five-factor deflator values."""
    if not isinstance(run.economy, FiveFactor):
        raise file.error("[claims]", 'need an [economy] with model = "five-factor"')
    if file.spec.claims is None:
        raise file.error("[claims]", "is missing")
    with file.blaming("claims"):
        held = Claims(**file.spec.claims.given())
    with file.blaming("scenarios"):
        values = value_claims(run.economy, held, run.settings, progress)
    return flat(vars(values)) | {"closed_forms": values.closed_forms, "warnings": values.warnings}


def convergence(file: RunFile, run: Run, folder: Path, progress: Progress) -> Result:
    """The orders of the schemes, on the listed standard models or else on the file's own."""
    spec = file.spec
    options: Result = (spec.convergence or ConvergenceSection()).given() | {"seed": spec.seed}
    with file.blaming("convergence"):
        if "models" in options:
            return standard_study(folder, progress, **options)
        sections = (spec.economy, spec.rates, *spec.indices.values())
        name = "+".join(dict.fromkeys(section.model for section in sections if section))
        return economy_study(run.economy, folder, progress, name, **options)
