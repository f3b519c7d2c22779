"""Values as text. Ids and column names come from anywhere, and must stay inert wherever they go."""

import math
import re
from datetime import datetime, timedelta
from typing import Any

LONGEST_SHOWN = 48
_SECONDS = {"d": 86400, "h": 3600, "min": 60}
_SIZES = {
    "graph": "{nodes:,} nodes, {edges:,} edges",
    "pca": "{samples:,} samples, {rows:,} columns",
    "matrix": "{rows:,} rows",
    "ssa": "{points:,} points",
}
# Leading apostrophes count, so that "=a" and "'=a" stay different after escaping.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_NOT_IN_A_WORD = re.compile(r"[ \t-\r]|%(?=2[05]|0[9A-D])")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(?:\.[0-9]+)?")


def for_terminal(text: str) -> str:
    """Control characters, line breaks and direction marks become visible escapes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def for_spreadsheet(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def as_word(text: str) -> str:
    """White space is written as in a URL. So is a % that would pass for that, to keep ids apart."""
    return _NOT_IN_A_WORD.sub(lambda found: f"%{ord(found[0]):02X}", text)


def for_json(value: Any) -> Any:
    """JSON has neither NaN nor infinity, so they become null."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def iso_time(nanoseconds: int | None) -> str | None:
    """In UTC, to the microsecond, without the cost of importing pandas."""
    if nanoseconds is None:
        return None
    return (datetime(1970, 1, 1) + timedelta(microseconds=nanoseconds // 1000)).isoformat() + "Z"


def setting_texts(settings: dict[str, Any]) -> dict[str, str]:
    """The settings that are in force, named and written as their flags are."""
    texts = {}
    for name, value in settings.items():
        if name == "kind" or value is None or (value is False and name != "center"):
            continue
        if name == "eps" and settings.get("tol"):  # which replaces it
            continue
        if name == "window_ns":
            name, text = "window", _duration(value)
        elif name == "resample":
            spell = _duration if value["timed"] else str
            text = f"{spell(value['span'])}/{spell(value['stride'])}"
        elif isinstance(value, bool):
            text = "yes" if value else "no"
        else:
            values = value if isinstance(value, list) else [value]  # a τ for each side
            text = " and ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in values)
        texts[name.replace("_", "-")] = shortened(text)
    return texts


def size_text(kind: str, summary: dict[str, Any]) -> str:
    """A step's data, counted as its user counts it."""
    if "right_nodes" in summary:
        return "{nodes:,} sources, {right_nodes:,} targets, {edges:,} edges".format_map(summary)
    return _SIZES[kind].format_map(summary)


def progress_line(settings: dict[str, Any], summary: dict[str, Any]) -> str:
    moment = iso_time(summary["time"])
    when = f" ({moment[:19].replace('T', ' ').removesuffix(' 00:00:00')})" if moment else ""
    name = "residual" if settings.get("tol") else "error_bound"
    width = f"dim {settings['dim']}" if settings.get("dim") else f"rank {summary['rank']}"
    return (
        f"step {summary['step']}{when}: {size_text(settings['kind'], summary)}, {width}, "
        f"{summary['status']}, {name.replace('_', ' ')} {summary[name]:.1e}, {summary['path']}, "
        f"{summary['seconds']:.2f} s"
    )


def shortened(text: str) -> str:
    return text if len(text) <= LONGEST_SHOWN else f"{text[: LONGEST_SHOWN - 1]}…"


def _duration(nanoseconds: int) -> str:
    for unit, seconds in _SECONDS.items():
        count, rest = divmod(nanoseconds, seconds * 10**9)
        if not rest:
            return f"{count}{unit}"
    return f"{nanoseconds / 1e9:.15g}s"
