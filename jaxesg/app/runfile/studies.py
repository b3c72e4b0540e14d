"""The sections of the commands that study a model: moments, pension, claims and convergence."""

from jaxesg.app.runfile.section import Section, Several
from jaxesg.app.runfile.signatures import default_of, with_keys
from jaxesg.insurance.pension import PensionSaver, pension_outcome
from jaxesg.models.lognormal import paths_needed
from jaxesg.pricing.claims import Claims
from jaxesg.validation.convergence import convergence


@with_keys(paths_needed, without=["variance"])
class MomentsSection(Section):
    accuracy: float = 0.01


@with_keys(PensionSaver)
class PensionSection(Section):
    level: float = default_of(pension_outcome, "level")
    sensitivities: dict[str, Several] = {}
    compare: str | None = None  # unlike in Python, no second scheme is run unless it is asked for


@with_keys(Claims)
class ClaimsSection(Section):
    """`[claims]`."""


# No defaults, since each of the standard models has its own.
@with_keys(
    convergence,
    only=["schemes", "years", "steps_per_year", "levels", "paths", "measure"],
    defaults=False,
)
class ConvergenceSection(Section):
    models: list[str] | None = None
