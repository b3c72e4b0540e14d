"""Changed copies of immutable pytrees."""

from typing import TypeVar

import equinox as eqx

Tree = TypeVar("Tree")


def updated(module: Tree, **fields: object) -> Tree:
    """A copy of a module with other values in some fields, made without its constructor."""
    copy: Tree = eqx.tree_at(
        lambda own: [getattr(own, name) for name in fields],
        module,
        list(fields.values()),
        is_leaf=lambda node: node is None,
    )
    return copy
