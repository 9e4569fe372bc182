"""One page for each public package, with every name that it offers today."""

import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from types import ModuleType

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

PACKAGES = [
    "polhode",
    "polhode.formats",
    "polhode.time",
    "polhode.vectors",
    "polhode.core",
    "polhode_scenarios",
]
PAGES = {package: f"api/{package}.md" for package in PACKAGES}


def exported(package: ModuleType) -> dict[str, object]:
    found = {name: getattr(package, name) for name in getattr(package, "__all__", [])}
    return {name: item for name, item in found.items() if not inspect.ismodule(item)}


def fields_of_hidden_bases(item: object, shown: list[object]) -> list[str]:
    """What a class inherits from bases that have no entry of their own to link to."""
    bases = [
        base
        for base in getattr(item, "__mro__", [])[1:]
        if base.__module__.startswith("polhode")
        and not base.__module__.startswith("polhode.core")
        and not any(base is other for other in shown)
    ]
    names = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def entries(package: ModuleType) -> Iterator[str]:
    """The names in `__all__`; for a package without one, those of each of its modules."""
    names = exported(package)
    for name in sorted(names, key=str.lower):
        inherited = fields_of_hidden_bases(names[name], list(names.values()))
        home = package.__name__
        if inspect.isfunction(names[name]) and not names[name].__module__.startswith(home):
            home = names[name].__module__  # offered here, but defined in another package
        yield f"::: {home}.{name}\n    options: {{inherited_members: {inherited}}}"
    if not names:
        for module in pkgutil.iter_modules(package.__path__):
            if not module.name.startswith("_"):
                yield f"::: {package.__name__}.{module.name}"


def on_config(config: MkDocsConfig) -> None:
    config.nav.append({"API reference": [{package: path} for package, path in PAGES.items()]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name, path in PAGES.items():
        package = importlib.import_module(name)
        page = "\n\n".join([f"# `{name}`", inspect.getdoc(package) or "", *entries(package)])
        files.append(File.generated(config, path, content=page))


def on_page_markdown(markdown: str, page: Page, **context: object) -> str:
    """Link the overview's rows to these pages, which the checkout does not hold."""
    if page.file.src_uri == "reference/python.md":
        for name, path in PAGES.items():
            markdown = markdown.replace(f"\n| `{name}` |", f"\n| [`{name}`](../{path}) |")
    return markdown
