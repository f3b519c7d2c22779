"""How files are read, where the user says so. Whatever is None is found out from the file."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any, NoReturn

from incspec_dask.errors import InputError

CHOICES = {
    "header": (True, False),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": ("s", "ms", "us", "ns", "d", "excel", "year"),
    "last_line": ("keep", "drop"),
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    delimiter: str | None = None  # a space stands for any run of spaces and tabs
    header: bool | None = None
    skip_rows: int | None = None  # lines above the table
    comment: str | None = None  # the characters that begin a comment line, or "none"
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    time_zone: str | None = None  # of times that name none; else UTC
    last_line: str | None = None  # what to do with one that may be cut off, or a total
    sheet: str | None = None  # of a workbook

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                self._refuse(name, "one of " + ", ".join(map(repr, choices)))
        if self.delimiter is not None:
            mark = _DELIMITER_NAMES.get(str(self.delimiter), str(self.delimiter))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
                self._refuse("delimiter", "one punctuation mark, 'tab' or 'space'")
            object.__setattr__(self, "delimiter", mark)
        if self.skip_rows is not None:
            if not isinstance(self.skip_rows, Integral) or self.skip_rows < 0:
                self._refuse("skip_rows", "a whole number of lines")
            object.__setattr__(self, "skip_rows", int(self.skip_rows))
        if self.comment is not None and not (
            isinstance(self.comment, str) and self.comment.isascii()
        ):
            self._refuse("comment", "the characters that begin a comment line, or 'none'")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                self._refuse("encoding", "an encoding such as utf-8, utf-16 or cp1252")
        if self.time_zone is not None:
            from zoneinfo import ZoneInfo

            try:
                ZoneInfo(self.time_zone)
            except (LookupError, TypeError, ValueError, OSError):
                self._refuse("time_zone", "a zone such as UTC or Europe/Paris")

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "ReadOptions":
        for name in keywords:
            if name not in READ_OPTIONS:
                raise InputError(
                    f"There is no option {name!r} here. "
                    f"The options for reading files are {', '.join(READ_OPTIONS)}."
                )
        return cls(**keywords)

    def stored(self) -> dict[str, Any]:
        """What holds for later files too. Each file's first and last rows are judged anew."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {name: value for name, value in given.items() if name not in ("header", "last_line")}

    def over(self, stored: Mapping[str, Any] | None) -> "ReadOptions":
        """These options, and the stored ones where these say nothing."""
        kept = {key: value for key, value in (stored or {}).items() if getattr(self, key) is None}
        return replace(self, **kept) if kept else self

    def _refuse(self, name: str, wanted: str) -> NoReturn:
        flag = "--" + name.replace("_", "-")
        raise InputError(f"{flag} must be {wanted}, not {getattr(self, name)!r}.")


READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))


def wants_none(choice: Any) -> bool:
    return choice is False or (isinstance(choice, str) and choice.casefold() == "none")
