"""How ids are written. One id in two spellings is two nodes, so a change must not pass unseen."""

import logging
import re
from collections.abc import Iterable

from incspec_dask.errors import InputError
from incspec_dask.ids.column import IdColumn, to_numpy
from incspec_dask.inputs.headings import fold
from incspec_dask.inputs.reading import Reading

_KINDS = {
    "integers": r"0|-?[1-9]\d*",
    "numbers like 2.0": r"-?\d+[.,]0+|-?\d[.,]\d+[eE]\+\d+",
    "numbers like 007": r"0\d+",
    "fractions": r"-?\d*[.,]\d+(?:[eE][+-]?\d+)?|\d+[eE][+-]?\d+",
    "text with separate accents": r".*[\u0300-\u036f].*",
    "text in capitals": r"[^a-z]*[A-Z][^a-z]*",
    "text in small letters": r"[^A-Z]*[a-z][^A-Z]*",
    "text": r"(?s:.*)",
}
_PATTERN = re.compile("|".join(f"({pattern})" for pattern in _KINDS.values()))
INTEGERS, WHOLE_FLOATS, PADDED, FRACTIONS, ACCENTS, *_ = _KINDS
JUDGED = 100  # ids of each chunk
log = logging.getLogger("incspec")


def id_kinds(ids: IdColumn) -> set[str]:
    if ids.numeric:
        return {INTEGERS} if len(ids) else set()
    import pyarrow.compute as pc

    floats = to_numpy(pc.ends_with(ids.values, ".0")).nonzero()[0][:JUDGED]
    return text_kinds(ids.values[:JUDGED].to_pylist() + ids[floats].values.to_pylist())


def text_kinds(texts: Iterable[str]) -> set[str]:
    found = {match.lastindex or 0 for text in texts if (match := _PATTERN.fullmatch(text))}
    return {kind for number, kind in enumerate(_KINDS, 1) if number in found}


def settle_ids(name: str, found: list[set[str]], reading: Reading) -> None:
    """`found` are the kinds of the sources and of the targets."""
    sides = found if reading.settled.get("sides") == "bipartite" else [found[0] | found[1]]
    settled = reading.settled.setdefault("ids", [[] for _ in sides])
    for kinds, known in zip(sides, settled, strict=True):
        before, new = set(known), kinds - set(known)
        both = {INTEGERS, WHOLE_FLOATS}
        if FRACTIONS not in before and both & new and both <= kinds | before:
            fault = f"{name} makes two nodes of each id that is written both as 2 and as 2.0"
            if reading.later and both & before:
                (was,) = both & before
                raise InputError(f"{fault}: earlier ids were {was}. Write these in the same way.")
            log.warning(f"{fault}; write all of them as integers")
        elif before and new and (not kinds & before or new & {PADDED, FRACTIONS, ACCENTS}):
            log.warning(
                f"{name} has ids that are {' and '.join(sorted(new))}, and earlier ones were "
                f"{' and '.join(known)}; ids that are written differently are different nodes"
            )
        known[:] = sorted(before | kinds)


def warn_of_lookalikes(name: str, ids: list[str]) -> None:
    """Of two ids that a person would take for one."""
    seen: dict[str, str] = {}
    for text in ids:
        look = fold(text).strip(" .")
        if seen.setdefault(look, text) != text and len(look) > 1:
            log.warning(
                "%s: the ids %a and %a look alike, but are two nodes", name, seen[look], text
            )
            return
