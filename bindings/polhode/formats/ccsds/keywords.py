"""Named values from a header or a CCSDS message, each with its line number."""

import difflib
import re
from collections.abc import Collection
from typing import Any, Self, TypeAlias

from polhode.core.errors import InputError
from polhode.core.warn import warn_once
from polhode.formats.numbers import parse_number
from polhode.formats.text import FilePath, file_error, located, shown
from polhode.time.instants import Instant, parse_time
from polhode.time.scales import scale_or_tai

XmlElement: TypeAlias = Any  # of lxml, which is imported only to read XML

_MISSPELT = 0.8  # how alike two keywords are, as difflib measures it
_ADVISORY = ("OBJECT_", "INTERPOLATION")

_WITH_UNITS = re.compile(r"([^[]*)\[([^\]]*)\]")


def is_comment(line: str) -> bool:
    """Whether a stripped line is blank or a comment."""
    return not line or line[:7].upper() == "COMMENT"


class Keywords:
    """Keys are in upper case, and an empty value counts as absent."""

    def __init__(self, path: FilePath, line: int | None) -> None:
        self.path, self.line = path, line
        self._entries: dict[str, tuple[str, int | None]] = {}

    @classmethod
    def from_xml(cls, path: FilePath, parent: XmlElement) -> Self:
        """All the values within an element, with their units in brackets as in KVN."""
        keywords = cls(path, parent.sourceline)
        for element in parent.iter("*"):
            value, units = (element.text or "").strip(), element.get("UNITS")
            if value and element.tag not in ("COMMENT", "USER_DEFINED"):
                value = f"{value} [{units}]" if units else value
                keywords.add(element.tag, value, element.sourceline)
        return keywords

    def add(self, key: str, value: str, line: int | None) -> None:
        key, value = key.strip().upper(), value.strip()
        if value and self._entries.setdefault(key, (value, line))[0] != value:
            raise file_error(self.path, line, f"{key} is given twice, with different values")

    def add_line(self, text: str, line: int) -> None:
        """Add a line of the form KEY = value."""
        key, equals, value = text.partition("=")
        if not equals:
            raise file_error(self.path, line, f"expected KEY = value, but found {shown(text)}")
        self.add(key, value, line)

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def error(self, key: str, cause: str) -> InputError:
        """An error about the value of `key`."""
        value, line = self._entries[key]
        return file_error(self.path, line, f"{key} = {shown(value)}: {cause}")

    def text(self, key: str, default: str | None = None) -> str:
        """The value as written. Without a default it is required, here and below."""
        if key in self:
            return self._entries[key][0]
        if default is None:
            raise file_error(self.path, self.line, f"{key} is missing or empty")
        return default

    def name(self, key: str, default: str | None = None) -> str:
        """The value in upper case with single spaces, for frames, centres and the like."""
        return " ".join(self.text(key, default).upper().split())

    def choice(self, key: str, allowed: Collection[str], default: str | None = None) -> str:
        value = self.name(key, default)
        if value not in allowed:
            raise self.error(key, f"allowed: {', '.join(allowed)}")
        return value

    def number(self, key: str, units: str = "", default: float | None = None) -> float:
        """A finite number, whose stated units must be `units` if those are given."""
        if key not in self and default is not None:
            return default
        text = self.text(key)
        if stated := _WITH_UNITS.fullmatch(text):
            text = stated[1]
            if units and stated[2].strip().lower() != units:
                raise self.error(key, f"the standard's units are {units}")
        try:
            return parse_number(text)
        except ValueError as failure:
            raise self.error(key, str(failure)) from None

    def count(self, key: str) -> int | None:
        """An optional whole number."""
        if key not in self:
            return None
        value = self.number(key)
        if value < 0 or not value.is_integer():
            raise self.error(key, "must be a whole number")
        return int(value)

    def time(self, key: str, scale: str) -> Instant:
        text = self.text(key)
        with located(self.path, self.line_of(key), key):
            return parse_time(text, scale)

    def line_of(self, key: str) -> int:
        return self._entries[key][1] or 0

    @property
    def scale(self) -> str:
        """The scale in which to read the times."""
        return scale_or_tai(self.name("TIME_SYSTEM", "UTC"))

    def check_unknown(self, known: Collection[str]) -> None:
        """Refuse a misspelt key that may change the numbers, and warn of any other."""
        absent = [key for key in known if key not in self]
        for key in (key for key in self._entries if key not in known):
            meant = difflib.get_close_matches(key, absent, 1, _MISSPELT)
            if meant and not meant[0].startswith(_ADVISORY):
                raise self.error(key, f"unknown keyword; did you mean {meant[0]}?")
            warn_once(str(self.error(key, "unknown keyword, ignored")))
