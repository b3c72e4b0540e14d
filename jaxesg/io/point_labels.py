"""Whether the columns of a file of model points mean what their headings now say.

Release 0.1.0 knew only endowments, and ignored any further column. A file that was written for it may
have a tariff's code under `product`, or the name of a life table under `mortality`.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence

from jaxesg.errors import Notice
from jaxesg.insurance.contracts import PRODUCTS
from jaxesg.io.cells import has_unit, is_number, is_period, letters, shown
from jaxesg.io.optional_columns import is_misspelt
from jaxesg.io.table import Cell, Table

# The columns that came with the further products, and words that suggest them in another heading.
LATER_COLUMNS = {
    "product": (),
    "premium": (),
    "premium_term": ("payment_term", "paying_term", "premium_years", "premium_period"),
    "mortality": (),
    "fund_value": ("unit_value", "unit_fund", "account_value"),
    "fee": (),
}
_BY_LETTERS = {letters(name): name for name in PRODUCTS}


def product_named(text: str) -> str | None:
    """The product that a cell spells, whatever its letter case, spaces and hyphens."""
    return _BY_LETTERS.get(letters(text))


def names_other_products(texts: set[str]) -> bool:
    """Whether any cell is meant as a product that is not an endowment, even a misspelt one."""
    others = [key for key, name in _BY_LETTERS.items() if name != "endowment"]
    return any(
        letters(text).startswith(key) or is_misspelt(text, key, 0.75) for text in texts for key in others
    )


def label_columns(
    table: Table, cells: Mapping[str, Sequence[Cell]], is_table: Callable[[str], bool]
) -> list[str]:
    """The columns to ignore in a file that may be of endowments alone. It warns of any that is in doubt.

    Args:
        cells: those of each column that the file has.
        is_table: whether the mortality file has a table of some name.
    """
    texts = {name: {cell.text for cell in cells.get(name, ()) if cell.text} for name in LATER_COLUMNS}
    products = texts["product"]
    doubtful = [name for name in texts if texts[name] and name not in table.layout.columns]
    if "product" in doubtful and not any(map(product_named, products)):
        first = next(cell for cell in cells["product"] if cell.text)
        reason = f"names no product of jaxesg, but {shown(first.text)} on line {first.line}"
        _warn_ignored(table, doubtful, reason)
        return doubtful
    doubtful = [name for name in doubtful if name != "product"]
    means_something = {
        "premium": any(map(is_number, texts["premium"])) and not has_unit(cells["premium"][0].heading),
        "premium_term": any(map(is_period, texts["premium_term"])),
        "mortality": any(map(is_table, texts["mortality"])),
    }
    read = [name for name in doubtful if products or means_something.get(name)]
    if ignored := [name for name in doubtful if name not in read]:
        _warn_ignored(table, ignored, "names no products")
    if read:
        key, heading = f"columns.{read[0]}", cells[read[0]][0].heading
        sentence = (
            f"is valued with its {_listed(read)}, which jaxesg 0.1.0 ignored: confirm each as in "
            f'{key} = "{heading}", or ignore it with {key} = ""'
        )
        if products:  # nearly always a new file, whose figures are in no doubt
            warnings.warn(f"{table.file_name} {sentence}.", Notice, stacklevel=2)
        else:
            table.warn(sentence)
    return ignored


def _warn_ignored(table: Table, names: Sequence[str], reason: str) -> None:
    table.warn(
        f"{reason}, so all its rows are valued as endowments, without its {_listed(names)}: choose "
        f'products from {", ".join(PRODUCTS)}, or ignore each column as in columns.{names[0]} = ""'
    )


def _listed(names: Sequence[str]) -> str:
    return f"column{'s' * (len(names) > 1)} {', '.join(map(repr, names))}"
