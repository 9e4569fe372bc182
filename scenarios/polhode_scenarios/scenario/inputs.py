"""The files that a scenario reads: finding them, and noticing when they change."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from polhode.core.errors import InputError
from polhode.core.keys import Steps, join_key, paths_in
from polhode.core.model import AnyModel
from polhode.core.provenance import Stamp, stamp
from polhode.formats.mesh import self_contained


def with_paths(model: AnyModel, place: Callable[[Steps, Path], Path]) -> AnyModel:
    """The model with each of its paths replaced by `place(steps, path)`."""
    placed = {join_key(steps): place(steps, path) for steps, path in paths_in(model)}
    return model.with_values(placed) if placed else model


@dataclass(frozen=True)
class InputFile:
    key: str
    path: Path
    sha256: str
    stamp: Stamp

    @classmethod
    def read(cls, key: str, path: Path) -> "InputFile":
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "no such file"
            raise InputError(f"= {str(path)!r}: {cause}", key)
        try:
            return cls(key, path, digest(path), stamp(path))
        except OSError as failure:
            raise InputError(f"= {str(path)!r}: cannot be read: {failure.strerror}", key) from None

    def require_unchanged(self) -> None:
        if stamp(self.path) != self.stamp:
            raise InputError(f"= {str(self.path)!r}: was changed during the run", self.key)


def digest(path: Path) -> str:
    if path.suffix.lower() == ".gltf":
        return hashlib.sha256(self_contained(path)).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
