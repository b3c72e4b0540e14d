"""The terms of the 2027 curve that depend on the insurer: alpha, and the volatility adjustment."""

from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import concrete
from jaxesg.regulation.rules import REVIEW_APPLIES, Rules


def convergence_speed(rules: Rules, *, krona: bool = False, phase_in_year: int | None = None) -> float:
    """Alpha, by articles 46(1b) and 46a. A year before the phase-in counts as its first."""
    suffix = "_krona" * krona
    speeds = [*rules[f"alpha_phase_in{suffix}"], rules[f"alpha{suffix}"]]
    elapsed = len(speeds) if phase_in_year is None else max(phase_in_year - REVIEW_APPLIES.year, 0)
    return float(speeds[min(elapsed, len(speeds) - 1)])


def size_volatility_adjustment(
    risk_corrected_spread: float,
    *,
    fall_in_assets: float,
    fall_in_best_estimate: float,
    portfolio_factor: float = 1.0,
    rules: Rules | str = "2027",
) -> float:
    """The volatility adjustment of the 2027 rules, without the macro part for a country.

    It is 85% of the spread, times the credit spread sensitivity ratio (CSSR): the first fall over the
    second, held to [0, 1]. Both falls are those under an adjustment of 85% of the spread.

    Args:
        risk_corrected_spread: the currency's, within 0.05 of zero: 0.01 is 100 bp.
        fall_in_assets: the fall in the value of the fixed-income assets.
        fall_in_best_estimate: the fall in the best estimate, in the same unit.
        portfolio_factor: multiplies the spread, for the insurer's own portfolio. At most 1.05 counts.
        rules: those of 2027, with any overrides.

    Returns:
        A decimal, rounded to whole basis points, for a curve's `va`.

    Examples:
        >>> size_volatility_adjustment(0.01, fall_in_assets=10_000, fall_in_best_estimate=20_000)
    """
    if "va_share" not in (rules := Rules.of(rules)):
        raise ParameterError(
            "rules", f"cannot be those of {rules.name}, under which EIOPA sets the size"
        )
    spread = concrete("risk_corrected_spread", risk_corrected_spread, low=-0.05, high=0.05).item()
    factor = concrete("portfolio_factor", portfolio_factor, low=0.0, high=10.0).item()
    assets = concrete("fall_in_assets", fall_in_assets).item()
    liabilities = concrete("fall_in_best_estimate", fall_in_best_estimate).item()
    ratio = rules["va_ratio_without_sensitivity"]
    # Under a negative spread both falls are negative, though the sensitivity is as usual.
    if liabilities * spread > 0:
        ratio = min(max(assets / liabilities, 0.0), 1.0)
    return float(round(rules["va_share"] * ratio * min(factor, rules["va_portfolio_cap"]) * spread, 4))
