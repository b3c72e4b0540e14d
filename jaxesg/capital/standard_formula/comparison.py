"""From the rules of 2016 to those of 2027, one part at a time and on the same noise."""

from collections.abc import Mapping

from jaxesg.capital.standard_formula.figures import Figures, Regime
from jaxesg.capital.standard_formula.formula import result_of
from jaxesg.capital.standard_formula.inputs import StandardFormulaInputs
from jaxesg.capital.standard_formula.result import RulesComparison, RulesStep
from jaxesg.capital.standard_formula.stress_tests import StressTests, check_inputs
from jaxesg.curves.base import AbstractCurve
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.stresses import at_market_values
from jaxesg.regulation.rules import Rules
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.market import AbstractEconomy
from jaxesg.simulation.settings import Settings


def compare_rules(
    economy: AbstractEconomy,
    insurer: Insurer,
    settings: Settings,
    curves: Mapping[str, AbstractCurve],
    rules: Mapping[str, Rules],
    inputs: StandardFormulaInputs,
    progress: Progress | None = None,
) -> RulesComparison:
    """The standard formula under both regimes, whose `curves` and `rules` are given by name.

    The models keep their parameters, and the assets the market values that they have in `economy`.
    """
    check_inputs(economy, insurer, inputs)
    insurer, old, new = at_market_values(insurer, economy), rules["2016"], rules["2027"]
    before, after = (
        StressTests(economy.with_curve(curves[own.name]), insurer, settings, inputs, own, progress)
        for own in (old, new)
    )
    figures = {
        "2016": Figures(before, Regime(old, old, old)),
        "curve": Figures(after, Regime(old, old, old)),
        "shocks": Figures(after, Regime(new, old, old)),
        "correlation": Figures(after, Regime(new, new, old)),
        "risk_margin": Figures(after, Regime(new, new, new)),
    }
    previous = [figures["2016"], *figures.values()]
    steps = tuple(
        _step(name, own, last) for (name, own), last in zip(figures.items(), previous, strict=False)
    )
    regimes = {"2016": result_of(figures["2016"]), "2027": result_of(figures["risk_margin"])}
    warnings = dict.fromkeys(text for result in regimes.values() for text in result.warnings)
    return RulesComparison(steps, regimes, tuple(warnings))


def _step(name: str, now: Figures, before: Figures) -> RulesStep:
    has_ratio, had_ratio = ("solvency_ratio" in own.values for own in (now, before))
    return RulesStep(
        name,
        now["own_funds"],
        now["risk_margin"],
        now["scr"],
        now["solvency_ratio"] if has_ratio else None,
        now.change("own_funds", before),
        now.change("scr", before),
        now.change("solvency_ratio", before) if has_ratio and had_ratio else None,
    )
