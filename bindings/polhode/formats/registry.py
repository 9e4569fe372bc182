"""Telling a file's format from its content.

A format is a module of this package and one line of `FORMATS`. The module has
`recognises(head: str) -> bool`, which sees the file's first lines, and
`describe(path) -> Description`, which reads all of it.
"""

import importlib
from collections.abc import Collection
from types import ModuleType

from polhode.formats.description import Description
from polhode.formats.text import FilePath, file_error, read_head, shown

FORMATS: dict[str, str] = {  # module: name in messages; tried in this order
    "sp3": "SP3",
    "rinex_observation": "RINEX observation",
    "rinex_navigation": "RINEX navigation",
    "defatt": "MMS DEFATT",
    "defeph": "MMS DEFEPH",
    "oem": "OEM",
    "omm": "OMM",
    "space_weather": "CelesTrak space weather",
    "tle": "TLE",
    "aem": "AEM",
}


def detect(path: FilePath, allowed: Collection[str] | None = None) -> ModuleType:
    """The module that reads the file, which must be one of those `allowed`."""
    head = read_head(path).lstrip()
    wanted = [module for module in FORMATS if allowed is None or module in allowed]
    expected = "expected " + ", ".join(FORMATS[module] for module in wanted)
    for name in sorted(FORMATS, key=lambda module: module not in wanted):
        module = importlib.import_module(f"polhode.formats.{name}")
        if module.recognises(head):
            if name not in wanted:
                raise file_error(path, None, f"its format is {FORMATS[name]}; {expected}")
            return module
    first_line = head.partition("\n")[0]
    cause = f"its format is unknown (it starts with {shown(first_line)})" if head else "is empty"
    raise file_error(path, None, f"{cause}; {expected}")


def inspect(path: FilePath) -> Description:
    """Read a file of any known format, gzipped or not, and say what it holds."""
    description: Description = detect(path).describe(path)
    return description
