"""The rules that have applied since 1 January 2016, as amended up to 2024."""

from math import inf

from jaxesg.regulation.parameter import Parameter, percent


def _correlation(rows: tuple[tuple[float, ...], ...], article: str, order: str) -> Parameter:
    return Parameter(rows, article, f"The correlations of {order}", low=-1.0)


RATE_SHOCKS: dict[str, Parameter] = {
    "rates_terms": Parameter(
        (*range(1, 21), 90), "166, 167", "The maturities of the rate shocks, in years", high=150
    ),
    "rates_up": Parameter(
        percent(70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20),
        "166",
        "The relative rise in the zero rate at each",
        high=10,
    ),
    "rates_down": Parameter(
        percent(75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20),
        "167",
        "Its relative fall, if it is positive",
    ),
    "rates_least_rise": Parameter(0.01, "166", "The least rise in a rate", high=0.1),
}

PARAMETERS: dict[str, Parameter] = {
    # Market risk
    **RATE_SHOCKS,
    "equity_type_1": Parameter(
        0.39, "169", "The fall in equity of type 1, before the symmetric adjustment"
    ),
    "equity_type_2": Parameter(0.49, "169", "The same for type 2"),
    "equity_correlation": Parameter(0.75, "168", "The correlation of the two types"),
    "symmetric_corridor": Parameter(0.10, "172", "The bound on the symmetric adjustment, either way"),
    "symmetric_return": Parameter(0.08, "172", "The index's excess over its mean at which that is zero"),
    "property": Parameter(0.25, "174", "The fall in property"),
    "spread_durations": Parameter(
        (0, 5, 10, 15, 20), "176", "The lower edges of the bands of duration", high=100
    ),
    "spread_levels": Parameter(
        (
            percent(0, 4.5, 7, 9.5, 12),
            percent(0, 5.5, 8.5, 11, 13.5),
            percent(0, 7, 10.5, 13, 15.5),
            percent(0, 12.5, 20, 25, 30),
            percent(0, 22.5, 35, 44, 46.6),
            percent(0, 37.5, 58.5, 61, 63.5),
            percent(0, 37.5, 58.5, 61, 63.5),
            percent(0, 15, 23.5, 29.5, 35.5),
        ),
        "176",
        "A bond's fall at those edges, for credit quality steps 0 to 6 and then if unrated",
    ),
    "spread_slopes": Parameter(
        (
            percent(0.9, 0.5, 0.5, 0.5, 0.5),
            percent(1.1, 0.6, 0.5, 0.5, 0.5),
            percent(1.4, 0.7, 0.5, 0.5, 0.5),
            percent(2.5, 1.5, 1, 1, 0.5),
            percent(4.5, 2.5, 1.8, 0.5, 0.5),
            percent(7.5, 4.2, 0.5, 0.5, 0.5),
            percent(7.5, 4.2, 0.5, 0.5, 0.5),
            percent(3, 1.7, 1.2, 1.2, 0.5),
        ),
        "176",
        "Its further fall for each year of duration within the band",
    ),
    "market_correlation": _correlation(
        (
            (1, 0, 0, 0, 0, 0.25),
            (0, 1, 0.75, 0.75, 0, 0.25),
            (0, 0.75, 1, 0.5, 0, 0.25),
            (0, 0.75, 0.5, 1, 0, 0.25),
            (0, 0, 0, 0, 1, 0),
            (0.25, 0.25, 0.25, 0.25, 0, 1),
        ),
        "164",
        "interest (up), equity, property, spread, concentration and currency",
    ),
    "rates_down_correlation": Parameter(
        0.5, "164", "That of a fall in rates with equity and with property"
    ),
    "rates_down_spread_correlation": Parameter(0.5, "164", "That of a fall in rates with spread"),
    # Life underwriting risk
    "mortality": Parameter(0.15, "137", "The lasting relative rise in mortality"),
    "longevity": Parameter(0.20, "138", "The lasting relative fall in mortality"),
    "expense": Parameter(0.10, "140", "The relative rise in expenses"),
    "expense_inflation": Parameter(0.01, "140", "The rise in their inflation", high=0.1),
    "lapse_up": Parameter(0.50, "142(2)", "The relative rise in lapses"),
    "lapse_down": Parameter(0.50, "142(3)", "Their relative fall"),
    "lapse_down_limit": Parameter(0.20, "142(3)", "The most by which a lapse rate falls"),
    "mass_lapse": Parameter(0.40, "142(6)", "The share of policies that is surrendered at once"),
    "catastrophe": Parameter(
        0.0015, "143", "The rise in the next year's probability of dying", high=0.1
    ),
    "life_correlation": _correlation(
        (
            (1, -0.25, 0.25, 0.25, 0, 0, 0.25),
            (-0.25, 1, 0, 0.25, 0.25, 0.25, 0),
            (0.25, 0, 1, 0.5, 0, 0, 0.25),
            (0.25, 0.25, 0.5, 1, 0.5, 0.5, 0.25),
            (0, 0.25, 0, 0.5, 1, 0, 0),
            (0, 0.25, 0, 0.5, 0, 1, 0.25),
            (0.25, 0, 0.25, 0.25, 0, 0.25, 1),
        ),
        "136",
        "mortality, longevity, disability, expense, revision, lapse and catastrophe",
    ),
    # The whole
    "basic_correlation": _correlation(
        (
            (1, 0.25, 0.25, 0.25, 0.25),
            (0.25, 1, 0.25, 0.25, 0.5),
            (0.25, 0.25, 1, 0.25, 0),
            (0.25, 0.25, 0.25, 1, 0),
            (0.25, 0.5, 0, 0, 1),
        ),
        "Dir Annex IV",
        "market, default, life, health and non-life risk",
    ),
    "operational_cap": Parameter(0.30, "204", "The most that operational risk is of the basic SCR"),
    "operational_premiums": Parameter(
        (0.04, 0.03), "204(3)", "Its share of life and of non-life premiums"
    ),
    "operational_growth": Parameter(
        1.2, "204(3)", "The multiple of the prior year's above which they count twice", high=10
    ),
    "operational_provisions": Parameter((0.0045, 0.03), "204(4)", "Its share of those best estimates"),
    "operational_unit_linked": Parameter(0.25, "204", "Its share of a year's unit-linked expenses"),
    "mcr_factors": Parameter(
        (0.037, -0.052, 0.007, 0.021, 0.0007),
        "251",
        "The linear MCR's share of guaranteed with-profit, discretionary, unit-linked and other best "
        "estimates, and of the capital at risk",
        low=-1.0,
    ),
    "mcr_corridor": Parameter((0.25, 0.45), "248", "The least and the most that the MCR is of the SCR"),
    "mcr_floor": Parameter(4e6, "Dir 129", "The absolute floor of the MCR, in euros", high=inf),
    "cost_of_capital": Parameter(0.06, "39", "The yearly cost of the SCR in the risk margin", high=0.25),
    "risk_margin_decay": Parameter(1.0, "37", "The weight of the SCR in t years is this to the power t"),
    "risk_margin_floor": Parameter(0.0, "37", "The least of that weight"),
}
