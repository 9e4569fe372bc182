"""The built-in scenarios: `examples/NAME.toml`, each described by its first comment line."""

import difflib
from pathlib import Path

from polhode.core.errors import InputError

FOLDER = Path(__file__).parents[1] / "examples"


def builtin_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"), key=lambda path: path.stem)}


def description(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def find_builtin(name: str, problem: str = "is not a built-in scenario") -> Path:
    known = builtin_paths()
    if name not in known:
        nearest = difflib.get_close_matches(name.lower(), known, n=1)
        hint = f"did you mean {nearest[0]}? " if nearest else ""
        raise InputError(f"{name!r} {problem}; {hint}Built in: {', '.join(known)}")
    return known[name]


def find_scenario(name: str, folder: Path, named_by: Path | None = None) -> Path:
    """The file of that name in `folder`, or else the built-in. No file extends itself by name."""
    path = folder / Path(name).expanduser()
    is_file = path.exists() and not path.is_dir()
    if is_file and not (name in builtin_paths() and named_by and path.samefile(named_by)):
        return path
    return find_builtin(name, "is neither a file nor a built-in scenario")
