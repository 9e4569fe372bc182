"""The page: the finding, then figures, numbers, inputs and provenance."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from polhode.core.file_names import legible
from polhode.formats.output import writing
from polhode_scenarios.store.result_file import ResultFile
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.plots import catalogue
from polhode_scenarios.views.plots.files import data_address
from polhode_scenarios.views.plots.view import View, viewed
from polhode_scenarios.views.report import record, tables
from polhode_scenarios.views.report.finding import finding
from polhode_scenarios.views.report.markup import tag

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _figures(view: View) -> Iterator[Element]:
    plots, obstacles = catalogue.survey(view)
    for number, plot in enumerate(plots, 1):
        figure, caption = plot.render(view)
        yield tag(
            "figure",
            tag("img", src=data_address(figure), alt=plot.title),
            tag("figcaption", tag("b", f"Figure {number}. "), caption),
        )
    for line in catalogue.explained(obstacles):
        yield tag("p", f"Not drawn: {line}.", kind="note")


def page(view: View, file_name: str) -> str:
    name, analysis = view.attrs.get("name"), view.attrs.get("analysis")
    parts: dict[str, Iterable[Element | None]] = {
        "Finding": finding(view),
        "Figures": _figures(view),
        "Results": tables.one_case(view) if view.single else tables.many_cases(view),
        "Inputs": record.scenario(view),
        "Provenance": record.provenance(view, file_name),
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
    header = tag(
        "header",
        tag("p", f"Polhode report · {analysis}", kind="kicker"),
        tag("h1", str(name)),
        tag("p", view.coverage() + " · simulated data" * view.simulated, kind="note"),
        tag("nav", *(tag("a", title, href=f"#{title.lower()}") for title in sections)),
    )
    root = tag("html", head, tag("body", header, tag("main", *sections.values())), lang="en")
    return f"<!DOCTYPE html>\n{tostring(root, encoding='unicode', method='html')}\n"


def write_report(result: ResultFile, output: Path, overwrite: bool) -> None:
    require_free_of(result, output, overwrite)
    with viewed(result) as view:
        text = page(view, result.path.name)
    with writing(output, overwrite) as stream:
        stream.write(legible(text))
