"""The rules on imports that import-linter, which holds the order of the folders, cannot state."""

import ast
import graphlib
import re
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): file
    for root in (ROOT / "engine", ROOT / "bindings", ROOT / "scenarios")
    for file in root.rglob("*.py")
}
HEAVY = {
    *("astropy_iers_data", "distributed", "erfa", "h5py", "importlib.metadata", "matplotlib"),
    *("numba", "numpy", "pandas", "ppigrf", "pydantic", "pymsis", "rich", "scipy", "sgp4"),
    *("bs4", "filelock", "lxml", "mapbox_earcut", "ncompress", "orjson", "xarray", "xopen"),
    "typer",
}


def imports_in(node, when="loading"):
    """Each dotted name that is imported, and when: on loading, on calling, or only for typing."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, when) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        yield from ((f"{node.module}.{alias.name}", when) for alias in node.names)
    elif isinstance(node, ast.FunctionDef):
        when = "calling"
    elif isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
        when = "typing"
    for child in ast.iter_child_nodes(node):
        yield from imports_in(child, when)


IMPORTS = {
    module: list(imports_in(ast.parse(file.read_text("utf-8")))) for module, file in FILES.items()
}


def prefixes(name):
    parts = name.split(".")
    return [".".join(parts[:end]) for end in range(1, len(parts) + 1)]


def home(name):
    """The module of ours that holds a name, or None."""
    return next((prefix for prefix in reversed(prefixes(name)) if prefix in FILES), None)


@cache
def heavy_loads(name):
    """The heavy libraries that importing a name loads. SciPy loads each subpackage apart."""
    if (module := home(name)) is None:
        return HEAVY.intersection(prefixes(name)) | (
            set(prefixes(name)[:2]) if name.startswith("scipy.") else set()
        )
    loaded = (other for other, when in IMPORTS[module] if when == "loading")
    return set().union(*map(heavy_loads, loaded))


def imported_by_name(module, source):
    """The modules that the strings of a file can name, if it imports by name as a registry does."""
    if not re.search(r"\b(import_module|resolve_name)\b", source):
        return set()
    constants = (node.value for node in ast.walk(ast.parse(source)) if type(node) is ast.Constant)
    names = {text.partition(":")[0] for text in constants if isinstance(text, str)}
    packages = ["", *(f"{package}." for package in prefixes(module))]
    found = {package + name for package in packages for name in names} & FILES.keys()
    if module.startswith("polhode.core."):  # a result's views are a plug-in, loaded on first use
        return {name for name in found if not name.startswith("polhode_scenarios.")}
    return found


def imported_lazily(module):
    """The modules from which a package's stub takes its names."""
    stub = FILES[module].with_suffix(".pyi")
    lines = ast.parse(stub.read_text("utf-8")).body if stub.exists() else []
    lines = [line for line in lines if isinstance(line, ast.ImportFrom)]
    return {home(f"{module}.{line.module or line.names[0].name}") for line in lines}


def test_no_circles():
    graph = {}
    for module, imports in IMPORTS.items():
        needed = {home(name) for name, _ in imports} | imported_lazily(module)
        needed |= imported_by_name(module, FILES[module].read_text("utf-8"))
        graph[module] = needed - {None, module}
    graphlib.TopologicalSorter(graph).prepare()


def test_a_registry_counts_as_importing_what_it_lists():
    registry = 'KINDS = {"errors": 1}\nimportlib.import_module(f"{__package__}.{kind}")'
    assert imported_by_name("polhode.core.registry", registry) == {"polhode.core.errors"}


def test_an_import_inside_a_function_puts_off_a_heavy_library():
    def puts_off(module, name):
        if home(name) is None:
            return heavy_loads(name)
        return heavy_loads(name) - heavy_loads(module)

    needless = [
        f"{module}: {name}"
        for module, imports in IMPORTS.items()
        for name, when in imports
        if when == "calling" and not puts_off(module, name)
    ]
    assert not needless, "\n".join(needless)


def test_private_modules_stay_in_their_package_and_private_names_in_their_module():
    def is_allowed(module, private):
        inside = private.rpartition(".")[0] in prefixes(module)
        return private in FILES and (inside or module in prefixes(private))

    trespasses = [
        f"{module}: {name}"
        for module, imports in IMPORTS.items()
        for name, _ in imports
        for prefix in prefixes(name)
        if home(name) and "._" in prefix and "._" not in prefix.rpartition(".")[0]
        if not is_allowed(module, prefix)
    ]
    assert not trespasses, "\n".join(trespasses)


def test_a_result_is_read_without_numba_or_scipy():
    for module in ("store.result", "views.summary", "views.export.table"):
        assert not heavy_loads(f"polhode_scenarios.{module}") & {"numba", "scipy"}, module


def test_the_help_needs_only_typer():
    assert heavy_loads("polhode_scenarios.cli.app") == {"typer"}


def test_a_run_loads_kernels_only_with_its_analysis():
    assert "numba" not in heavy_loads("polhode_scenarios.running")


def test_a_run_starts_without_scipy():
    assert "scipy" not in heavy_loads("polhode_scenarios.running")
