"""The errors that a user can cause, and so can put right."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input: an argument, a run file or a table that cannot be used.

    The message names the place and the cause, and can be shown to a user as it is.
    """


class FileError(InputError):
    """Bad input whose place is known: a file, and perhaps a line or a cell of it."""

    def __init__(self, place: object, problem: str) -> None:
        super().__init__(place, problem)

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.args[1]}"


class ParameterError(InputError):
    """A bad argument. It keeps the name apart so that a caller can say where the value came from."""

    def __init__(self, name: str, problem: str, position: int | None = None) -> None:
        super().__init__(name, problem, position)
        self.name = name
        self.problem = problem
        self.position = position

    def __str__(self) -> str:
        entry = "" if self.position is None else f" (entry {self.position + 1})"
        return f"{self.name}{entry} {self.problem}"


class JaxesgWarning(UserWarning):
    """Something that the user should know, though the work goes on.

    In a run, it also joins the `warnings` of every result that rests on the work that raised it.
    """

    traced = False


class Notice(JaxesgWarning):
    """News of how the work is done, which casts no doubt on any figure."""


class PremiaWarning(JaxesgWarning):
    """A doubt about the risk premia, which does not concern a risk-neutral result."""


class OfPremia(str):
    """Such a doubt as a sentence among a result's `warnings`."""

    __slots__ = ()


class ArbitrageWarning(PremiaWarning):
    """The risk premia contradict each other.

    The real-world paths are right, but no deflator can price every asset on them.
    """


def warn_of_arbitrage(cause: str) -> None:
    """Say that the risk premia contradict each other, and why."""
    message = f"the risk premia allow an arbitrage, so the deflator misprices some assets: {cause}"
    warnings.warn(message, ArbitrageWarning, stacklevel=2)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Advice for a word that is not among the choices: the nearest one, or else all of them."""
    known = list(choices)
    nearest = get_close_matches(word.lower(), known, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(known)}" if known else "there is none to choose from"


def require_choice(name: str, word: str, choices: Iterable[str]) -> None:
    """Refuse a word that is not among the choices."""
    known = list(choices)
    if word not in known:
        raise ParameterError(name, f"cannot be '{word}': {suggestion(str(word), known)}")
