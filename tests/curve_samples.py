"""Euro swap rates, net of the credit risk adjustment, and EIOPA's example of the 2027 curve.

The rates of 2025 and the weights are the inputs of EIOPA's workbook "RFR extrapolation and VA
calculation" of 19 May 2026. Those of 2018 are the inputs of its euro curve of 31 December 2018.
"""


def _in_percent(quotes):
    pairs = (quote.split(":") for quote in quotes.split())
    return {int(years): float(f"{rate}e-2") for years, rate in pairs}


SWAPS_2018 = _in_percent(
    "1:-0.3329 2:-0.275 3:-0.177 4:-0.0461 5:0.098 6:0.2365 7:0.3685 8:0.4925 "
    "9:0.6078 10:0.7113 12:0.886 15:1.0698 20:1.2268"
)
SWAPS_2025 = _in_percent(
    "1:2.076 2:2.1621 3:2.2795 4:2.38 5:2.469 6:2.551 7:2.632 8:2.7 "
    "9:2.7631 10:2.827 11:2.879 12:2.927 13:2.9779 15:3.043 20:3.133"
)
LONG_SWAPS = SWAPS_2025 | _in_percent("25:3.15 30:3.1431 40:3.106 50:3.031")
WEIGHTS = {20: 0.33, 25: 0.12, 30: 0.48, 40: 0.04, 50: 0.03}
