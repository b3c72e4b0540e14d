"""The standard formula on a run's objects. Each result has only its own warnings."""

from jaxesg.app.inputs.objects import RunInputs
from jaxesg.app.runfile.standard_formula import StandardFormulaSection
from jaxesg.capital.standard_formula.comparison import compare_rules
from jaxesg.capital.standard_formula.formula import check_inputs, standard_formula
from jaxesg.capital.standard_formula.inputs import StandardFormulaInputs, credit_step
from jaxesg.capital.standard_formula.result import RulesComparison, StandardFormula
from jaxesg.insurance.stresses import ratings_of
from jaxesg.regulation.rules import TABLES
from jaxesg.simulation.chunks import Progress


def formula_inputs(run: RunInputs) -> StandardFormulaInputs:
    """Those of `[standard_formula]`, or the defaults. Nothing is compiled."""
    file = run.file
    classes = file.spec.credit.classes if file.spec.credit else ()
    inputs = file.section(StandardFormulaSection).built(file, file.index_kinds, classes)
    for rating in filter(None, ratings_of(run.insurer)):
        with file.blaming("standard_formula", with_line=True):
            credit_step(inputs, rating)
    return inputs


def checked_formula_inputs(run: RunInputs) -> StandardFormulaInputs:
    """The same, once they are seen to suit the economy."""
    inputs, insurer, economy = formula_inputs(run), run.insurer, run.economy
    with run.file.blaming("standard_formula", with_line=True):
        check_inputs(economy, insurer, inputs)
    return inputs


def formula_of(run: RunInputs, progress: Progress | None = None) -> StandardFormula:
    """The standard formula under the run's rules."""
    inputs = checked_formula_inputs(run)
    with run.file.blaming("scenarios"):
        return standard_formula(run.economy, run.insurer, run.settings, run.rules, inputs, progress)


def rules_compared(run: RunInputs, progress: Progress | None = None) -> RulesComparison:
    """The standard formula under both regimes, each on its own curve through the run's quotes."""
    inputs = checked_formula_inputs(run)
    curves = {name: run.curve_under(name) for name in TABLES}
    rules = {name: run.rules_named(name) for name in TABLES}
    with run.file.blaming("scenarios"):
        return compare_rules(run.economy, run.insurer, run.settings, curves, rules, inputs, progress)
