"""The stages that study a model, in the terminal's own tables."""

from collections.abc import Callable

from jaxesg.app.report.blocks import Blocks
from jaxesg.app.report.terminal_tables import as_printed
from jaxesg.app.results import Result


def study(stage: str) -> Callable[[Result], Blocks]:
    """The section of such a stage."""

    def section(results: Result) -> Blocks:
        if stage in results:
            # The page stands alone, so it points to no pictures beside it.
            yield from as_printed(stage, results[stage] | {"pictures": []})

    return section
