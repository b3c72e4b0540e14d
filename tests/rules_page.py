"""The tables of docs/reference/rules.md. `python tests/rules_page.py` rewrites them from the data."""

from pathlib import Path

import numpy as np

from jaxesg.regulation.rules import TABLES

PAGE = Path(__file__).parents[1] / "docs/reference/rules.md"
MARK = "<!-- The rest of this page is written by tests/rules_page.py. -->\n"
LONGEST_LIST = 10


def listed(value):
    rows = np.atleast_2d(value)
    return "<br>".join(", ".join(f"{entry:,.10g}" for entry in row) for row in rows)


def table(headings, rows):
    lines = (headings, ["---"] * len(headings), *rows)
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def regime(parameters):
    """A row for each parameter, and a column for each of those that are given by maturity."""
    long = {
        name: row.value for name, row in parameters.items() if np.shape(row.value)[-1:] > (LONGEST_LIST,)
    }
    rows = [
        (
            f"`{name}`",
            "below" if name in long else listed(row.value),
            row.article,
            row.meaning + f" (**{row.doubt}**)" * bool(row.doubt),
        )
        for name, row in parameters.items()
    ]
    by_maturity = [[listed(entry) for entry in row] for row in zip(*long.values(), strict=True)]
    return (
        table(("parameter", "value", "article", "meaning"), rows)
        + "\n"
        + table([f"`{name}`" for name in long], by_maturity)
    )


def page():
    """The page as it should be."""
    old, new = TABLES["2016"], TABLES["2027"]
    changed = {name: row for name, row in new.items() if row != old.get(name)}
    gone = ", ".join(f"`{name}`" for name in old if name not in new)
    return (
        f"{PAGE.read_text().partition(MARK)[0]}{MARK}\n## The rules of 2016\n\n{regime(old)}"
        f"\n## The rules of 2027\n\nThey have the parameters of 2016, less {gone}, and with these "
        f"additions and changes.\n\n{regime(changed)}"
    )


if __name__ == "__main__":
    PAGE.write_text(page())
