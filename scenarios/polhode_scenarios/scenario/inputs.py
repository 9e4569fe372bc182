"""The files that a scenario reads: their digests, their names in a result, and finding them."""

import glob
import hashlib
import itertools
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polhode.core.errors import InputError
from polhode.core.file_names import from_legible, legible
from polhode.core.keys import Steps, join_key, paths_in
from polhode.core.model import AnyModel
from polhode.core.provenance import Stamp, stamp
from polhode.formats.meshes.mesh import files_named_in, self_contained
from polhode_scenarios.scenario import builtin

_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:~?/(?:[^\s/'"]+/)+|[A-Za-z]:\\(?:[^\\'"]+\\)+)""")
_SEARCH_DEPTH = 2


def with_paths(model: AnyModel, place: Callable[[Steps, Path], Path]) -> AnyModel:
    """The model with each of its paths replaced by `place(steps, path)`."""
    placed = {join_key(steps): place(steps, path) for steps, path in paths_in(model)}
    return model.with_values(placed) if placed else model


@dataclass(frozen=True)
class InputFile:
    key: str
    path: Path
    sha256: str
    stamps: Mapping[Path, Stamp]
    """Of the file, and of each other file that it reads."""

    @classmethod
    def read(cls, key: str, path: Path) -> "InputFile":
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "no such file"
            raise InputError(f"= {str(path)!r}: {cause}", key)
        try:
            stamps = {own: stamp(own) for own in (path, *files_named_in(path))}
            return cls(key, path, digest(path), stamps)
        except OSError as failure:
            raise InputError(f"= {str(path)!r}: cannot be read: {failure.strerror}", key) from None

    def require_unchanged(self) -> None:
        for path, earlier in self.stamps.items():
            if stamp(path) != earlier:
                subject = "was" if path == self.path else f"its buffer {path.name!r} was"
                problem = f"= {str(self.path)!r}: {subject} changed during the run"
                raise InputError(problem, self.key)


def digest(path: Path) -> str:
    if path.suffix.lower() == ".gltf" or files_named_in(path):
        return hashlib.sha256(self_contained(path)).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def recorded_name(path: Path, folder: Path | None) -> str:
    """The path from the scenario's folder, if it was reached from there; or else the name alone."""
    path = path.absolute()
    if folder is None or not path.is_relative_to(folder):  # `folder/../data` counts as inside
        return path.name
    relative = Path(os.path.relpath(path, folder))
    user = os.path.basename(os.path.expanduser("~"))
    return path.name if user in relative.parent.parts else relative.as_posix()


def without_folders(text: str, names: Mapping[Path, str]) -> str:
    """A message with each of these files under its recorded name, and no other absolute path."""
    forms = {
        spelt: legible(name)
        for path, name in names.items()
        for form in map(str, (path, path.absolute(), os.path.realpath(path)))
        for spelt in (form, legible(form), repr(form)[1:-1], _escaped(form))
    }
    # A file that an input refers to, such as a mesh's buffer, lies beside it.
    folders = (path.absolute().parent for path in names)
    forms |= {f"{folder}{os.sep}": "" for folder in folders if folder != folder.parent}
    if forms:
        known = "|".join(map(re.escape, sorted(forms, key=len, reverse=True)))
        text = re.sub(rf"(?<![\w./])(?:{known})", lambda found: forms[found[0]], text)
    return _FOLDERS.sub("", text)


def _escaped(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def with_file_names(node: Any, names: Mapping[str, str], steps: Steps = ()) -> Any:
    """A scenario's tables, with these texts at the dotted keys of its files."""
    if isinstance(node, dict):
        return {key: with_file_names(item, names, (*steps, key)) for key, item in node.items()}
    if isinstance(node, list):
        return [with_file_names(item, names, (*steps, i)) for i, item in enumerate(node)]
    return names.get(join_key(steps), node) if isinstance(node, str) else node


def _places(name: str, result: Path) -> Iterator[Path]:
    """Where a recorded file may be, the likeliest first."""
    path = Path(from_legible(name))
    folders = list(dict.fromkeys([result.parent, Path.cwd()]))
    tails = list(dict.fromkeys([path, Path(path.name)]))
    for folder, tail in itertools.product([*folders, result.parent.parent], tails):
        yield folder / tail
    for depth, folder, tail in itertools.product(range(1, _SEARCH_DEPTH + 1), folders, tails):
        if not tail.is_absolute():
            pattern = "*/" * depth + glob.escape(str(tail))
            yield from (folder / found for found in sorted(glob.glob(pattern, root_dir=folder)))


def find(record: Mapping[str, str], result: Path) -> tuple[Path | None, list[Path]]:
    """The file that a result records, known by its content; and the others of its name."""
    others: list[Path] = []
    own = builtin.FOLDER / Path(record["path"]).name
    for place in filter(os.path.isfile, itertools.chain([own], _places(record["path"], result))):
        if os.access(place, os.R_OK) and digest(place) == record["sha256"]:
            return place, others
        if place != own:
            others.append(place)
    return None, others
