"""Which column of a header, of one row or of several, a reader or a user means."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from jaxesg.io.cells import heading_key, letters
from jaxesg.io.layout import AS_FOUND, Layout

# A column's name, and the other headings that mean the same. A tuple among those is a last resort.
Columns: TypeAlias = Mapping[str, Sequence[str | tuple[str, ...]]]
# For each column, all that stands over it, from the top down.
Labels: TypeAlias = Sequence[tuple[str, ...]]

PATH = " / "


def match_headings(
    headings: Sequence[str], columns: Columns, layout: Layout = AS_FOUND
) -> dict[str, list[int]]:
    """The positions of the headings that mean each column. The most exact match outranks the others."""
    keys = [heading_key(heading) for heading in headings]

    def similar(names: Sequence[str]) -> list[int]:
        wanted = {heading_key(name) for name in names} - {""}
        return [n for n, key in enumerate(keys) if key in wanted]

    def spelled(name: str) -> list[int]:
        exact = [n for n, heading in enumerate(headings) if heading.casefold() == name.casefold()]
        return exact or similar([name])

    def positions(name: str, others: Sequence[str | tuple[str, ...]]) -> list[int]:
        if isinstance(chosen := layout.columns.get(name), int):
            return [chosen - 1]
        if chosen is not None:
            # Letter case tells lx from Lx.
            return [n for n, heading in enumerate(headings) if heading == chosen] or spelled(chosen)
        ranks = [[each for each in others if isinstance(each, str)]]
        ranks += [list(each) for each in others if isinstance(each, tuple)]
        return spelled(name) or next(filter(None, map(similar, ranks)), [])

    return {name: positions(name, others) for name, others in columns.items()}


def has_columns(headings: Sequence[str], columns: Columns, layout: Layout = AS_FOUND) -> bool:
    """Whether every column has a heading."""
    return all(match_headings(headings, columns, layout).values())


def stack(rows: Sequence[Sequence[str]], width: int) -> Labels:
    """The labels of a header of several rows.

    A merged cell is saved in its first column. It reaches to the next text in its row or in one above,
    but only if there is a heading under it.
    """
    labels: list[list[str]] = [[] for _ in range(width)]
    lowest = {n: level for level, row in enumerate(rows) for n, text in enumerate(row) if text}
    starts: set[int] = set()
    for level, row in enumerate(rows):
        starts |= {n for n, text in enumerate(row) if text}
        merged = ""
        for n, column in enumerate(labels):
            text = (row[n] if n < len(row) else "") if n in starts else merged
            merged = text if n not in starts or lowest[n] > level else ""
            if text:
                column.append(text)
    return [tuple(column) for column in labels]


def follow(path: str, labels: Labels) -> list[int]:
    """The columns that stand under every part of a path. A part may be some words of a label."""
    parts = [part.strip() for part in path.split(PATH)]
    whole = [n for n, column in enumerate(labels) if {*map(letters, parts)} <= {*map(letters, column)}]
    if len(parts) == 1:
        key = heading_key(path)
        return whole or [n for n, column in enumerate(labels) if key in map(heading_key, column)]
    return whole or [
        n
        for n, column in enumerate(labels)
        if all(any(_words(part) in _words(label) for label in column) for part in parts)
    ]


def _words(text: str) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", text.casefold())) + " "
