"""The conclusion that leads the report."""

import itertools
import textwrap
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from polhode_scenarios.plots.scalars import main_outputs
from polhode_scenarios.plots.style import pretty_units
from polhode_scenarios.plots.view import View
from polhode_scenarios.report.markup import tag


def _fallback(view: View) -> str:
    """For a result whose analysis drew no conclusion."""
    if view.failure:
        return f"The case failed: {view.failure}."
    if not len(view):
        return f"All {view.total:,} cases failed."
    for output in main_outputs(view, 1):
        low, median, high = np.percentile(output.finite, [5, 50, 95])
        units = f" {pretty_units(output.units)}".rstrip()
        return (
            f"The median {output.name} is {median:.4g}{units}, and 90 % of the cases lie "
            f"from {low:.4g} to {high:.4g}{units}."
        )
    return "The outputs that were kept are listed under Results."


def finding(view: View) -> Iterator[Element]:
    """The analysis's first sentence, then its others. Its indented lines are a table in text."""
    lines = str(view.attrs.get("finding", "")).replace("+-", "±").replace("->", "→").splitlines()
    yield tag("p", lines.pop(0) if lines else _fallback(view), kind="lead")
    for indented, group in itertools.groupby(lines, lambda line: line.startswith(" ")):
        if indented:
            yield tag("pre", textwrap.dedent("\n".join(group)))
        else:
            yield from (tag("p", line) for line in group)
    if len(view) and not view.single and (failed := view.total - view.cases.counts[0]):
        text = f"{failed:,} of the {view.total:,} cases failed, and this finding leaves them out."
        yield tag("p", text, kind="warning")
