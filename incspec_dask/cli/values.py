"""The forms that flags' values take. Whether a value makes sense is for the API to say."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from itertools import chain
from typing import Any, TypeAlias

KeepRule: TypeAlias = Callable[[int], list[range]]  # from the number of steps, those to keep

_MOST_COMPONENTS = 1 << 16


def _form(convert: Callable[[str], Any], expected: str, *words: str) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return text if text in words else convert(text)
        except ValueError:
            raise ArgumentTypeError(f"{text!r} is not {expected}") from None

    return read


def _ranges(text: str) -> list[range]:
    ranges = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,18})(?:-([0-9]{1,18}))?\s*", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise ValueError(part)
        ranges.append(range(int(found[1]), int(found[2] or found[1]) + 1))
    return ranges


def _components(text: str) -> list[int]:
    ranges = _ranges(text)
    if sum(map(len, ranges)) > _MOST_COMPONENTS:
        raise ValueError(text)
    return list(chain(*ranges))


def _keep_rule(text: str) -> KeepRule:
    word, _, rest = text.rpartition(":")
    if word == "steps":
        ranges = _ranges(rest)
        return lambda count: ranges
    if word not in ("", "last", "every") or (size := int(rest)) < 1:
        raise ValueError(text)
    if word == "every":
        return lambda count: [range(0, count, size)]
    return lambda count: [range(max(count - size, 0), count)]


whole = _form(int, "a whole number")
number = _form(float, "a number")
whole_or_auto = _form(int, "a whole number or auto", "auto")
number_or_auto = _form(float, "a number or auto", "auto")
components = _form(_components, "a list of components like 0,2-3")
keep_rule = _form(_keep_rule, "a rule like last:10, every:100 or steps:0,7-9")
