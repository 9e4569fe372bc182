"""The page: the conclusion, then figures, numbers, inputs and provenance."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

from polhode.core.file_names import legible
from polhode.formats.output import writing
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.versions import version
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.plots import catalogue
from polhode_scenarios.views.plots.drawing import data_uri
from polhode_scenarios.views.report import tables
from polhode_scenarios.views.report.conclusion import conclusion
from polhode_scenarios.views.report.markup import table, tag
from polhode_scenarios.views.view import View, viewed

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _figures(view: View) -> Iterator[Element]:
    plots, obstacles = catalogue.survey(view)
    for number, plot in enumerate(plots, 1):
        figure, caption = plot.render(view)
        yield tag(
            "figure",
            tag("img", src=data_uri(figure), alt=plot.title),
            tag("figcaption", tag("b", f"Figure {number}. "), caption),
        )
    for line in catalogue.explained(obstacles):
        yield tag("p", f"Not drawn: {line}.", kind="note")


def _as_typed(value: Any) -> str:
    """In full, since a review may need to run it again."""
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def _inputs(view: View) -> Iterator[Element | None]:
    """Every value by its dotted key, in a table for each of the scenario's own."""
    groups: dict[str, list[list[str]]] = {}
    for key, value in view.settings.items():
        name, _, rest = key.partition(".")
        swept = "" if view.single or key not in view.swept else " (swept)"
        if rest and (name != "sweep" or view.swept or view.total > 1):
            groups.setdefault(name, []).append([rest, _as_typed(value) + swept])
    again = "polhode show RESULT.h5 --scenario"
    yield tag("p", "With every default. ", tag("code", again), " prints them as a scenario file.")
    for name in sorted(groups, key=lambda name: name == "spacecraft"):  # the longest comes last
        yield table(f"[{name}]", [], groups[name], keys=True)


def _provenance(view: View, file_name: str) -> Iterator[Element | None]:
    attrs = view.attrs
    packages = json.loads(attrs.get("versions", "{}"))
    rows = [
        ["Result file", file_name],
        ["Fingerprint", str(attrs.get("fingerprint"))],
        ["Seed", str(attrs.get("seed"))],
        ["Computed with", ", ".join(f"{name} {number}" for name, number in packages.items())],
        ["Report made with", f"polhode {version('polhode')}"],
        ["Conventions", str(attrs.get("conventions"))],
    ]
    yield table("", [], rows)
    files = json.loads(attrs["input_files"]).items()
    rows = [[key, f"{file['path']}\nSHA-256 {file['sha256']}"] for key, file in files]
    yield table("Input files", [], rows, keys=True)


def page(view: View, file_name: str) -> str:
    name, analysis = view.attrs.get("name"), view.attrs.get("analysis")
    parts: dict[str, Iterable[Element | None]] = {
        "Conclusion": conclusion(view),
        "Figures": _figures(view),
        "Results": tables.one_case(view) if view.single else tables.many_cases(view),
        "Inputs": _inputs(view),
        "Provenance": _provenance(view, file_name),
    }
    sections = {
        title: tag("section", tag("h2", title), *contents, id=title.lower())
        for title, part in parts.items()
        if (contents := [item for item in part if item is not None])
    }
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{name}: Polhode report"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Path(__file__).with_name("style.css").read_text(encoding="utf-8")),
    )
    simulated = " · simulated data" if view.simulated else ""
    header = tag(
        "header",
        tag("p", f"Polhode report · {analysis}", kind="kicker"),
        tag("h1", str(name)),
        tag("p", view.coverage() + simulated, kind="note"),
        tag("nav", *(tag("a", title, href=f"#{title.lower()}") for title in sections)),
    )
    root = tag("html", head, tag("body", header, tag("main", *sections.values())), lang="en")
    return f"<!DOCTYPE html>\n{tostring(root, encoding='unicode', method='html')}\n"


def write_report(result: StoredResult, output: Path, overwrite: bool) -> None:
    require_free_of(result, output, overwrite)
    with viewed(result) as view:
        text = page(view, result.path.name)
    with writing(output, overwrite) as stream:
        stream.write(legible(text))
