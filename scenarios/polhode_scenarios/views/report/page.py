"""The page: the conclusion, then figures, numbers, inputs and provenance."""

import itertools
import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

from polhode.core.file_names import legible
from polhode.core.units import units_of
from polhode.formats.output import writing
from polhode.statistics.spread import spread_in_words
from polhode_scenarios.store.reading import stored_warnings
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.versions import version
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.outcomes import Outcomes
from polhode_scenarios.views.plots import catalogue
from polhode_scenarios.views.plots.drawing import data_uri
from polhode_scenarios.views.plots.scalars import main_outputs
from polhode_scenarios.views.plots.style import pretty_units, words
from polhode_scenarios.views.report import tables
from polhode_scenarios.views.report.limits import limits
from polhode_scenarios.views.report.tables import table, tag
from polhode_scenarios.views.view import View, viewed

_FIT = ("parameter", "estimate", "sigma", "determined")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _fallback(view: View) -> str:
    """For a result whose analysis drew no conclusion."""
    if view.failure:
        return f"The case failed: {view.failure}."
    if not len(view):
        return f"All {view.total:,} cases failed."
    for output in main_outputs(view, 1):
        spread = spread_in_words(output.values, view.cases.draws, output.units)
        return f"The {output.name} {spread}.".replace("+-", "±")
    return "The outputs that were kept are listed under Results."


def _fitted(view: View) -> list[str]:
    """A fit's own summary gives its values as a table, but the report leads with a sentence."""
    if view.failure or not (view.single and all(name in view for name in _FIT)):
        return []
    parts = []
    for key, value, sigma, determined in zip(*map(view.one, _FIT), strict=True):
        units = units_of(key)
        found = f"{value:.5g} ± {sigma:.2g} {pretty_units(units)}" if determined else "undetermined"
        parts.append(f"{words(key, units)} {found}".rstrip())
    return [f"The best fit has {', '.join(parts)} (1 sigma)."]


def conclusion(view: View) -> Iterator[Element | None]:
    """The analysis's first sentence, then its others. Its indented lines are a table in text."""
    lines = str(view.attrs.get("finding", "")).replace("+-", "±").replace("->", "→").splitlines()
    outcomes = Outcomes(view)
    lines = [*_fitted(view), *outcomes.toppled(), *lines]
    yield tag("p", lines.pop(0) if lines else _fallback(view), kind="lead")
    for indented, group in itertools.groupby(lines, lambda line: line.startswith(" ")):
        if indented:
            yield tag("pre", textwrap.dedent("\n".join(group)))
        else:
            yield from (tag("p", line) for line in group)
    if len(view) and view.failed:
        text = f"{view.failed:,} of the {view.total:,} cases failed or ended early. The statistics "
        yield tag("p", f"{text}leave out {'; '.join(outcomes.failures())}.", kind="warning")
    if not view.single:
        yield from tables.what_varies(view.tabulated)
    for message in stored_warnings(view.attrs):
        yield tag("p", f"Warning: {message}", kind="warning")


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
        "Limits": limits(view, file_name),
        "Conclusion": conclusion(view),
        "Figures": _figures(view),
        "Results": tables.one_case(view) if view.single else tables.many_cases(view.tabulated),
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


def write_report(
    result: StoredResult,
    output: Path,
    overwrite: bool,
    datasets: Sequence[str] = (),
    inputs: Sequence[str] = (),
) -> None:
    require_free_of(result, output, overwrite)
    with viewed(result) as view:
        text = page(view.choosing(datasets, inputs), result.path.name)
    with writing(output, overwrite) as stream:
        stream.write(legible(text))
