"""What changes on 30 January 2027, by Directive (EU) 2025/2 and Delegated Regulation (EU) 2026/269."""

from jaxesg.regulation import rules_2016
from jaxesg.regulation.parameter import NOT_FINAL, ONE_SOURCE, Parameter, percent

# By maturity, in percent: the relative and the absolute rise, and the relative and the absolute fall.
_TO_50_YEARS = {
    1: (61, 2.14, 58, 1.16),
    2: (53, 1.86, 51, 0.99),
    3: (49, 1.72, 44, 0.83),
    4: (46, 1.61, 40, 0.74),
    5: (45, 1.58, 40, 0.71),
    6: (41, 1.44, 38, 0.67),
    7: (37, 1.30, 37, 0.63),
    8: (34, 1.19, 38, 0.62),
    9: (32, 1.12, 39, 0.61),
    10: (30, 1.05, 40, 0.61),
    11: (30, 1.05, 41, 0.60),
    12: (30, 1.05, 42, 0.60),
    13: (30, 1.05, 43, 0.59),
    14: (29, 1.02, 44, 0.58),
    15: (28, 0.98, 45, 0.57),
    16: (28, 0.98, 47, 0.56),
    17: (27, 0.95, 48, 0.55),
    18: (26, 0.91, 49, 0.54),
    19: (26, 0.91, 49, 0.52),
    20: (25, 0.88, 50, 0.50),
    21: (25, 0.87, 49, 0.49),
    22: (24, 0.85, 50, 0.49),
    23: (24, 0.82, 51, 0.48),
    24: (23, 0.80, 51, 0.48),
    25: (22, 0.78, 52, 0.47),
    26: (22, 0.76, 52, 0.46),
    27: (21, 0.74, 53, 0.45),
    28: (21, 0.72, 53, 0.44),
    29: (20, 0.70, 53, 0.42),
    30: (20, 0.69, 53, 0.41),
    31: (20, 0.70, 53, 0.40),
    32: (20, 0.71, 53, 0.39),
    33: (20, 0.71, 54, 0.37),
    34: (20, 0.71, 54, 0.36),
    35: (20, 0.71, 54, 0.35),
    36: (20, 0.72, 54, 0.34),
    37: (21, 0.72, 55, 0.33),
    38: (21, 0.72, 55, 0.32),
    39: (21, 0.73, 56, 0.31),
    40: (21, 0.73, 57, 0.30),
    41: (21, 0.74, 57, 0.29),
    42: (21, 0.74, 58, 0.28),
    43: (21, 0.75, 59, 0.27),
    44: (21, 0.75, 61, 0.26),
    45: (21, 0.75, 62, 0.25),
    46: (21, 0.75, 62, 0.23),
    47: (21, 0.75, 63, 0.22),
    48: (21, 0.74, 64, 0.21),
    49: (21, 0.74, 64, 0.19),
    50: (21, 0.73, 65, 0.18),
}
# From there, the absolute shocks fall linearly to 0 at 60 years, and the relative ones to 20% at 90.
_SHOCKS = _TO_50_YEARS | {60: (20.75, 0, 53.75, 0), 90: (20, 0, 20, 0)}
_UP, _UP_SHIFT, _DOWN, _DOWN_SHIFT = (percent(*column) for column in zip(*_SHOCKS.values(), strict=True))


def _amended(name: str, value: float, article: str, doubt: str = "") -> dict[str, Parameter]:
    return {name: rules_2016.PARAMETERS[name]._replace(value=value, article=article, doubt=doubt)}


PARAMETERS: dict[str, Parameter] = {
    # The curve
    "first_smoothing_point": Parameter(
        20, "Dir 77a", "Where the euro's extrapolation starts, in years", NOT_FINAL, low=1, high=150
    ),
    "alpha": Parameter(0.11, "46(1b)", "The speed of convergence to the UFR", low=0.001),
    "alpha_krona": Parameter(0.40, "46(1b)", "The same for the Swedish krona", low=0.001),
    "alpha_phase_in": Parameter(
        percent(20, 18.2, 16.4, 14.6, 12.8), "46a", "The speed in 2027 to 2031, with approval", low=0.001
    ),
    "alpha_phase_in_krona": Parameter(
        percent(70, 64, 58, 52, 46), "46a", "The same for the Swedish krona", low=0.001
    ),
    "va_share": Parameter(0.85, "Dir 77d", "The share of the risk-corrected spread in the VA"),
    "va_portfolio_cap": Parameter(
        1.05, "Dir 77d", "The most that an insurer's own portfolio multiplies that spread by", high=10
    ),
    "va_ratio_without_sensitivity": Parameter(
        1.0, "51a", "The CSSR if the VA does not lower the best estimate", ONE_SOURCE
    ),
    # Interest rate risk
    "shock_terms": Parameter(
        tuple(_SHOCKS), "166, 167", "The maturities of the rate shocks, in years", high=150
    ),
    "shock_up_relative": Parameter(_UP, "166", "The relative rise in the zero rate at each", high=10),
    "shock_up_absolute": Parameter(_UP_SHIFT, "166", "What is then added", high=0.1),
    "shock_down_relative": Parameter(_DOWN, "167", "Its relative fall"),
    "shock_down_absolute": Parameter(_DOWN_SHIFT, "167", "What is then subtracted", high=0.1),
    "shock_ufr": Parameter(0.0015, "166, 167", "The rise or fall in the UFR", high=0.05),
    "floor_terms": Parameter((7, 20), "167", "The maturities of the floor, in years", high=150),
    "floor_rates": Parameter(
        (-0.0125, -0.00893), "167", "The floor under the fallen rates at each", low=-0.5, high=0.0
    ),
    # The rest
    **{name: row for name, row in rules_2016.PARAMETERS.items() if name not in rules_2016.RATE_SHOCKS},
    **_amended("symmetric_corridor", 0.13, "172(4)"),
    **_amended("rates_down_spread_correlation", 0.25, "164(3)"),
    **_amended("cost_of_capital", 0.0475, "39"),
    **_amended("risk_margin_decay", 0.96, "37(1)", ONE_SOURCE),
    **_amended("risk_margin_floor", 0.5, "37(1)", ONE_SOURCE),
}
