"""`[insurer.assets]`: the bonds, holdings and cash that a company has today."""

from collections.abc import Collection
from datetime import date

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import Day, FileName, Section, TableSection
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.errors import suggestion
from jaxesg.insurance.holdings import Holding
from jaxesg.insurance.portfolio import Assets
from jaxesg.io.bond_data import read_bonds
from jaxesg.io.cells import Unit

_KEY = "insurer.assets"


@with_keys(Holding)
class HoldingSection(Section):
    """`[insurer.assets.holdings.NAME]`."""


@with_keys(Assets)
class AssetsSection(TableSection):
    bonds: FileName | None = None
    bonds_date: Day | None = None
    unit: Unit | None = None
    holdings: dict[str, HoldingSection] = {}
    credit_mix: dict[str, float] = {}

    def built(self, file: Document, index_names: Collection[str], classes: Collection[str]) -> Assets:
        """The assets, in a market with these indices and rating classes."""
        _require_known(file, "holdings", self.holdings, index_names, "an index")
        _require_known(file, "credit_mix", self.credit_mix, classes, "a rating class")
        holdings = {}
        for name, holding in self.holdings.items():
            with file.blaming(f"{_KEY}.holdings.{name}", with_line=True):
                holdings[name] = holding.build(Holding)
        bonds = None
        if self.bonds:
            path, layout = file.table(f"{_KEY}.bonds", self)
            dated = date.fromisoformat(self.bonds_date) if self.bonds_date else None
            bonds = read_bonds(path, classes, self.unit, layout, dated=dated)
        with file.blaming(_KEY, with_line=True):
            return self.build(Assets, bonds=bonds, holdings=holdings)


def _require_known(
    file: Document, table: str, names: Collection[str], known: Collection[str], what: str
) -> None:
    for name in names:
        if name not in known:
            problem = f"is not {what} of this run: {suggestion(name, known)}"
            raise file.error(f"{_KEY}.{table}.{name}", problem, with_line=True)
