"""Hiding the terms of a modulation from compiled programs, which read only the design that was made from them.

Terms are settings, and the default model takes some from the data, such as a covariate's centre. If a program saw
them, each series would compile its own.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

from dhp_jax.parts.base import Part
from dhp_jax.parts.baselines import Modulation


def _is_end(node: Any) -> bool:
    """A user's part may read the terms inside it."""
    return type(node) is Modulation or (Part in type(node).__mro__ and type(node).kind().startswith("user."))


def _with_terms(change: Callable[[Any], Any], tree: Any) -> Any:
    def changed(node: Any) -> Any:
        return node.replace(terms=change(node.terms)) if type(node) is Modulation else node

    return jax.tree.map(changed, tree, is_leaf=_is_end)


def masked(tree: Any) -> tuple[Any, Callable[[Any], Any]]:
    """With a number in place of each modulation's terms, and a function that puts them back into a result."""
    hidden: list[Any] = []

    def hide(terms: Any) -> int:
        if terms not in hidden:
            hidden.append(terms)
        return hidden.index(terms)

    return _with_terms(hide, tree), lambda result: _with_terms(hidden.__getitem__, result) if hidden else result


def for_any_terms(program: Callable[..., Any]) -> Callable[..., Any]:
    """A compiled program, which models then share if they differ only in the terms of their modulations."""

    @functools.wraps(program)
    def call(*arguments: Any) -> Any:
        shown, restored = masked(arguments)
        return restored(program(*shown))

    return call
