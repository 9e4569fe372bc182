"""Telling a file's format from its content.

A format is a module of this package and one line of `FORMATS`. The module has
`recognises(head: str) -> bool`, which sees the file's first lines, and
`describe(path) -> Description`, which reads all of it.
"""

import importlib
from collections.abc import Collection
from types import ModuleType

from polhode.core.errors import InputError
from polhode.formats.description import Description
from polhode.formats.neighbours import neighbour
from polhode.formats.text import FilePath, file_error, read_head, shown

FORMATS: dict[str, str] = {  # module: name in messages; tried in this order
    "gnss.sp3": "SP3",
    "gnss.rinex_observation": "RINEX observation",
    "gnss.rinex_navigation": "RINEX navigation",
    "gnss.almanac": "YUMA or SEM almanac",
    "ccsds.defatt": "MMS DEFATT",
    "ccsds.defeph": "MMS DEFEPH",
    "ccsds.oem": "OEM",
    "elements.omm": "OMM",
    "space_weather": "CelesTrak space weather",
    "elements.tle": "TLE",
    "ccsds.aem": "AEM",
}


def _recognised(head: str, first: Collection[str] = ()) -> tuple[str | None, ModuleType | None]:
    """The format's name and the module that reads it, as far as there are such."""
    if name := neighbour(head):
        return f"{name}, which Polhode does not read", None
    for key in sorted(FORMATS, key=lambda module: module not in first):
        module = importlib.import_module(f"polhode.formats.{key}")
        if module.recognises(head):
            return FORMATS[key], module
    return None, None


def detect(path: FilePath, allowed: Collection[str] | None = None) -> ModuleType:
    """The module that reads the file, which must be one of those `allowed`."""
    head = read_head(path).lstrip()
    wanted = {key: name for key, name in FORMATS.items() if allowed is None or key in allowed}
    name, module = _recognised(head, wanted)
    if module and name in wanted.values():
        return module
    first_line = head.partition("\n")[0]
    name = name or f"unknown (it starts with {shown(first_line)})"
    cause = f"its format is {name}" if head else "is empty"
    raise file_error(path, None, f"{cause}; expected {', '.join(wanted.values())}")


def mistaken_format(path: FilePath, expected: str) -> InputError | None:
    """For a file that could not be read as `expected`: an error that says what it is, if known."""
    name, _ = _recognised(read_head(path).lstrip())
    return file_error(path, None, f"its format is {name}; expected {expected}") if name else None


def inspect(path: FilePath) -> Description:
    """Read a file of any known format, packed or not, and say what it holds."""
    meshes = importlib.import_module("polhode.formats.mesh")
    if meshes.mesh_kind(path):
        mesh: Description = meshes.describe(path)
        return mesh
    if _recognised(read_head(path).lstrip())[0] is None:
        tables = importlib.import_module("polhode.formats.suggestion")
        if tables.is_table(path):
            table: Description = tables.describe(path)
            return table
    description: Description = detect(path).describe(path)
    return description
