"""The conclusion that leads the report."""

import itertools
import textwrap
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from polhode.core.units import units_of
from polhode_scenarios.store.reading import stored_warnings
from polhode_scenarios.views.plots.scalars import main_outputs
from polhode_scenarios.views.plots.style import pretty_units, words
from polhode_scenarios.views.report.markup import tag
from polhode_scenarios.views.view import View

_FIT = ("parameter", "estimate", "sigma", "determined")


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


def conclusion(view: View) -> Iterator[Element]:
    """The analysis's first sentence, then its others. Its indented lines are a table in text."""
    lines = str(view.attrs.get("finding", "")).replace("+-", "±").replace("->", "→").splitlines()
    lines = _fitted(view) + lines
    yield tag("p", lines.pop(0) if lines else _fallback(view), kind="lead")
    for indented, group in itertools.groupby(lines, lambda line: line.startswith(" ")):
        if indented:
            yield tag("pre", textwrap.dedent("\n".join(group)))
        else:
            yield from (tag("p", line) for line in group)
    if len(view) and view.failed:
        text = f"{view.failed:,} of the {view.total:,} cases failed, and are left out here."
        yield tag("p", text, kind="warning")
    for message in stored_warnings(view.attrs):
        yield tag("p", f"Warning: {message}", kind="warning")
