"""The arguments and results of tasks: plain lists, tuples and dictionaries, nested at will."""

from collections.abc import Callable, Iterator
from typing import Any


def replaced(tree: Any, kind: type, replace: Callable[[Any], Any]) -> Any:
    """The tree with each leaf of this kind replaced."""
    if type(tree) is kind:
        return replace(tree)
    if type(tree) in (list, tuple):
        return type(tree)(replaced(item, kind, replace) for item in tree)
    if type(tree) is dict:
        return {key: replaced(item, kind, replace) for key, item in tree.items()}
    return tree


def leaves(tree: Any) -> Iterator[Any]:
    if type(tree) in (list, tuple, dict):
        for item in tree.values() if type(tree) is dict else tree:
            yield from leaves(item)
    else:
        yield tree
