"""The names that people give to columns."""

import re
import unicodedata

# Each pair is (source, target).
_ENDS = """source target, src dst, src dest, src tgt, src trg, source destination, source dest,
origin destination, origin dest, from to, sender receiver, sender recipient, u v, i j, head tail,
caller callee, follower followee, follower followed, citing cited, parent child, left right, s t,
a b, 1 2, 0 1, row col, row column, ego alter, subject object, rater ratee, user item"""
END_NAMES = [tuple(pair.split()) for pair in _ENDS.split(",")]
_TIMES = "timestamp datetime time date ts unixtime unixtimestamp epoch t createdat createdutc"
TIME_NAMES = _TIMES.split()
WEIGHT_NAMES = ("weight", "weights", "w", "value", "count", "amount", "strength", "rating")
_NODE_WORDS = re.compile(r"node|vertex|user|author|person|protein|gene|account|name|ids?$|^id")
ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id|(row|sample|record|subject|patient)id|idx|index)|.*[a-z]I[dD]"
)
TOTAL_NAME = re.compile(
    r"(?i: *((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|insgesamt|"
    r"gesamtergebnis|итого|всего|合计|合計|mean|average|avg|all|overall)([ (]+\w+\)?)?[ :]*)"
)


def fold(name: object) -> str:
    """Names that differ only in case, Unicode form or spacing are one name."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def plain(name: str) -> str:
    """Without case, punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]+", "", name.casefold())


def find_ends(names: list[str]) -> tuple[int, int] | None:
    """The columns named like the two ends of an edge: from and to, node1 and node2, ..."""
    words = [plain(name) for name in names]
    stems = [_NODE_WORDS.sub("", word) or word for word in words]
    for first, second in END_NAMES:
        # A bare digit or letter is more likely an id than a name.
        bare = first in "01a" and first in words
        if first in stems and second in stems and not bare:
            return stems.index(first), stems.index(second)
    return None


def is_familiar(row: list[str]) -> bool:
    """Whether a row reads like a header."""
    words = set(map(plain, row))
    long_names = {name for name in (*TIME_NAMES, *WEIGHT_NAMES) if len(name) > 2}
    return find_ends(row) is not None or bool(words & long_names)
