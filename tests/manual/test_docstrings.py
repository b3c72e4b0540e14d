"""The API reference is built from docstrings, so each must explain its arguments."""

import dataclasses
import inspect
import re

import pytest

import jaxesg

SECTION = re.compile(r"^(?:Args|Attributes):\n((?:(?: +.*)?\n)+)", re.MULTILINE)
ENTRY = re.compile(r"^ {4}\*{0,2}(\w+):\s+\S", re.MULTILINE)


def explained(doc):
    """The names that a Google-style docstring has an entry for."""
    sections = SECTION.findall(inspect.cleandoc(doc or "") + "\n")
    return {name for section in sections for name in ENTRY.findall(section)}


def arguments(function):
    return {name for name in inspect.signature(function).parameters if name[0] != "_"} - {"self", "cls"}


def faults(name, thing):
    """What the docstrings of a function, or of a class and its public methods, leave out."""
    if not inspect.isclass(thing):
        doc = inspect.getdoc(thing)
        wanted, found = arguments(thing), explained(doc)
    else:
        # A dataclass or named tuple without a docstring is given its signature as one.
        doc = vars(thing).get("__doc__") or ""
        doc = "" if doc.startswith(f"{thing.__name__}(") else doc
        wanted = set() if issubclass(thing, Exception) else arguments(thing)
        found = explained(doc) | explained(thing.__init__.__doc__)
        for member, method in inspect.getmembers(thing, callable):
            if member[0] != "_" and (inspect.isfunction(method) or inspect.ismethod(method)):
                yield from faults(f"{name}.{member}", method)
    if not doc:
        yield f"{name} has no docstring"
    elif wanted - found:
        yield f"{name} does not explain {', '.join(sorted(wanted - found))}"


@pytest.mark.parametrize("name", jaxesg.__all__)
def test_a_public_name_explains_each_argument(name):
    assert not list(faults(name, getattr(jaxesg, name)))


def test_a_mention_or_a_generated_docstring_is_no_explanation():
    def forward(spot, rate, term):
        """The forward price after `term` years.

        Args:
            spot: Today's price.
            rate:

        Returns:
            term: Not an argument here.
        """

    @dataclasses.dataclass
    class Bond:
        term: float

        def price(self, rate):
            """The price at a flat rate."""

    assert list(faults("forward", forward)) == ["forward does not explain rate, term"]
    assert list(faults("Bond", Bond)) == ["Bond.price does not explain rate", "Bond has no docstring"]
