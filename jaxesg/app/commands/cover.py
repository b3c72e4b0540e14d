"""Whether own funds cover a capital requirement."""

from jaxesg.app.render.blocks import Verdict
from jaxesg.app.render.words import Money, number


def cover(topic: str, funds: float, scr: float, needed: str, in_doubt: bool, money: Money) -> Verdict:
    """The verdict on a positive `scr`, called `needed`. It is `in_doubt` if noise could reverse it."""
    share, own, needed = number(funds / scr, ",.1%"), money(funds), f"{needed} of {money(scr)}"
    if in_doubt:
        reason = f"Own funds of {own} are too close to {needed} for this run to tell apart."
        return Verdict(topic, "caution", f"{share}, borderline", reason)
    if funds < scr:
        reason = f"Own funds of {own} fall short of {needed} by {money(scr - funds)}."
        return Verdict(topic, "bad", f"{share}, not covered", reason)
    reason = f"Own funds of {own} exceed {needed} by {money(funds - scr)}."
    return Verdict(topic, "good", f"{share}, covered", reason)


def nothing_to_cover(topic: str, funds: float, reason: str, money: Money) -> Verdict:
    """The verdict if, for that `reason`, no capital is required."""
    if funds < 0:
        return Verdict(topic, "bad", "In deficit", f"{reason} But own funds are {money(funds)} already.")
    return Verdict(topic, "neutral", "No capital required", reason)
