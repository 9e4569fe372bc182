"""The engine's source files, and whether this process runs what they now say."""

import functools
import hashlib
import os
import sys
from importlib.machinery import SourceFileLoader

_ROOT = os.path.dirname(os.path.dirname(__file__))
_PATHS = sorted(
    os.path.join(folder, name)
    for folder, _, names in os.walk(_ROOT)
    for name in names
    if name.endswith(".py") and not name.startswith(".")  # editors keep locks under such names
)


def _stamps() -> list[tuple[int, ...]] | None:
    try:
        found = [os.stat(path) for path in _PATHS]
    except OSError:
        return None
    return [(file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns) for file in found]


_STAMPS_AT_IMPORT = _stamps()


def untouched() -> bool:
    """Whether there are sources, and none has been written since the engine was imported.

    Modules are imported as they are needed, so after an edit a process may mix old and new ones.
    """
    return bool(_STAMPS_AT_IMPORT) and _stamps() == _STAMPS_AT_IMPORT


@functools.cache
def _runs_as_written(loader: SourceFileLoader) -> bool:
    written = loader.source_to_code(loader.get_data(loader.path), loader.path)
    return loader.get_code(loader.name) == written


def bytecode_is_current() -> bool:
    """Python keeps a stale .pyc if an edit leaves the file's size and its second as they were."""
    return all(
        _runs_as_written(module.__loader__)
        for name, module in sys.modules.copy().items()
        if name.startswith("polhode_engine.") and isinstance(module.__loader__, SourceFileLoader)
    )


@functools.cache
def digest() -> str:
    """Of every source's name and content."""
    whole = hashlib.sha256()
    for path in _PATHS:
        with open(path, "rb") as file:
            whole.update(os.fsencode(path.removeprefix(_ROOT)))
            whole.update(hashlib.sha256(file.read()).digest())
    return whole.hexdigest()
