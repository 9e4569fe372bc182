"""`inspect`: what any file holds."""

import importlib

from polhode.formats.description import Description
from polhode.formats.meshes import mesh
from polhode.formats.reading import reader_of
from polhode.formats.signatures import FORMATS, detect, format_of
from polhode.formats.text import FilePath


def inspect(path: FilePath) -> Description:
    """Read a file of any known format, packed or not, and say what it holds."""
    if mesh.mesh_kind(path):
        return mesh.describe(path)
    description: Description | None = None
    if (name := format_of(path)) and name in FORMATS:
        description = reader_of(name).describe(path)
    if description is None:  # imported by name, so that only a table loads the sensors
        description = importlib.import_module("polhode.estimation.suggested_mapping").describe(path)
    return description or reader_of(detect(path, FORMATS)).describe(path)
