"""The report's first section, if the result has limits."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from polhode_scenarios.scenario.exceedance import EXCEEDED
from polhode_scenarios.views.limits import LimitFindings
from polhode_scenarios.views.report.tables import table, tag
from polhode_scenarios.views.view import View


def limits(view: View, file_name: str) -> Iterator[Element | None]:
    if EXCEEDED not in view:
        return
    findings = LimitFindings(view.datasets, view.attrs)
    first, *others = findings.tables()
    yield tag("p", findings.conclusion(), kind="lead")
    yield table(*first)
    yield from (tag("p", note) for note in findings.notes())
    for caption, header, rows in others:
        yield table(caption.replace("RESULT.h5", file_name).replace("`", '"'), header, rows)
