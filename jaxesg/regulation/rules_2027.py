"""What changes on 30 January 2027, by Directive (EU) 2025/2 and Delegated Regulation (EU) 2026/269."""

from jaxesg.regulation import rules_2016
from jaxesg.regulation.parameter import ONE_SOURCE, Parameter


def _amended(name: str, value: float, article: str, doubt: str = "") -> dict[str, Parameter]:
    return {name: rules_2016.PARAMETERS[name]._replace(value=value, article=article, doubt=doubt)}


PARAMETERS: dict[str, Parameter] = {
    **rules_2016.PARAMETERS,
    **_amended("symmetric_corridor", 0.13, "172(4)"),
    **_amended("rates_down_spread_correlation", 0.25, "164(3)"),
    **_amended("cost_of_capital", 0.0475, "39"),
    **_amended("risk_margin_decay", 0.96, "37(1)", ONE_SOURCE),
    **_amended("risk_margin_floor", 0.5, "37(1)", ONE_SOURCE),
}
