"""From the `stresses` sections of a run file to the stressed economies."""

from jaxesg.app.runfile.build_curve import curve
from jaxesg.app.runfile.file import RunFile
from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import InputError
from jaxesg.models.stress import Stress
from jaxesg.simulation.engine import make_plan
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings


def stressed_economies(
    file: RunFile, economy: AbstractEconomy, settings: Settings
) -> dict[str, AbstractEconomy]:
    """Each stress applied to `economy`, once it is known that `settings` can simulate the result."""
    if file.spec.stresses and (settings.sampler, settings.construction) == ("sobol", "pca"):
        raise file.error(
            "scenarios.construction",
            'must be "bridge" for Sobol points with stresses: "pca" would give each set its own noise',
        )
    economies = {}
    for name, section in file.spec.stresses.items():
        basic = _basic_curve(file) if section.curve_shock else None
        with file.blaming(f"stresses.{name}"):
            economies[name] = Stress(**section.given()).apply(economy, basic)
            try:
                make_plan(economies[name], settings)
            except InputError as error:
                raise InputError(f"the stressed economy cannot be simulated: {error}") from None
    return economies


def _basic_curve(file: RunFile) -> AbstractCurve | None:
    section = file.spec.curve
    if section is None or not section.volatility_adjustment:
        return None
    return curve(file, section.model_copy(update={"volatility_adjustment": False}))
