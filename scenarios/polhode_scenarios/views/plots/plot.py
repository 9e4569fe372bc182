"""One kind of figure: what it needs, and the frame that every figure gets."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

from polhode_scenarios.views.plots.style import GREY, WIDTH_IN, styled
from polhode_scenarios.views.view import View

_MARGIN_IN, _TITLE_IN, _LINE_IN = 0.1, 0.36, 0.19
_CHARACTERS_ACROSS = 132


Draw: TypeAlias = Callable[[Figure, View], str]
Suits: TypeAlias = Callable[[View], object]


def always(view: View) -> bool:
    return True


def never(view: View) -> bool:
    return False


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    draw: Draw
    """Adds the axes, sets the height that they need, and gives the caption."""
    needs: tuple[str, ...] = ()
    """The datasets without which there is no figure."""
    when: Suits = always
    """Whether the figure suits the result, whatever datasets were kept."""
    partial: bool = False
    """Whether it also shows a lone case that failed part of the way, and any that re-entered."""
    coverage: Callable[[View], str] = View.coverage
    """Which cases it shows, for its footer."""
    leads: Suits = never
    """Whether it shows what the sweep is about, and so comes before the others."""

    def shown(self, view: View) -> View:
        """The cases that it draws."""
        return view.histories if self.partial else view

    def render(self, view: View) -> tuple[Figure, str]:
        """The finished figure, and its caption."""
        view = self.shown(view)
        with styled():
            figure = Figure(figsize=(WIDTH_IN, 4.0), layout="constrained")
            caption = self.draw(figure, view)
            source = [str(view.attrs.get("name"))]
            if view.simulated:
                source.append("simulated data")
            if view.total > 1 or view.swept or view.failure:
                source.append(self.coverage(view))
            frame(figure, self.title, source)
        return figure, caption


def as_plot(name: str, title: str, *needs: str, **options: Any) -> Callable[[Draw], Plot]:
    """Make a `Plot` of a drawing function, so that its datasets are named beside their use."""
    return lambda draw: Plot(name, title, draw, needs, **options)


def one_case(view: View) -> bool:
    return view.single


def many_cases(view: View) -> bool:
    return not view.single


def _legend_columns(labels: list[str]) -> int:
    """As many as fit across the figure."""
    for columns in range(len(labels), 1, -1):
        widths = np.array_split([len(label) + 8 for label in labels], columns)
        if sum(column.max() for column in widths) <= _CHARACTERS_ACROSS:
            return columns
    return 1


def frame(figure: Figure, title: str, source: list[str]) -> None:
    """A title and one legend above the axes, and below them where the data came from."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    columns = _legend_columns(list(entries))
    footer = textwrap.wrap(" · ".join(source), _CHARACTERS_ACROSS, max_lines=3)

    above = _TITLE_IN + _LINE_IN * math.ceil(len(entries) / columns)
    below = _MARGIN_IN + 0.14 * len(footer)
    body = figure.get_figheight()
    height, left = above + body + below, _MARGIN_IN / WIDTH_IN
    figure.set_figheight(height)
    box = (left / 2, below / height, 1 - 1.5 * left, body / height)
    figure.set_layout_engine(ConstrainedLayoutEngine(rect=box, w_pad=0.06, h_pad=0.04))
    figure.text(left, 1 - _MARGIN_IN / height, title, va="top", size=11.5, weight="bold")
    figure.text(left, 0.07 / height, "\n".join(footer), va="bottom", size=7, color=GREY)
    if entries:
        corner = (left, 1 - _TITLE_IN / height)
        place: dict[str, Any] = {"loc": "upper left", "borderaxespad": 0, "borderpad": 0}
        figure.legend(entries.values(), entries, ncols=columns, bbox_to_anchor=corner, **place)
    for text in figure.findobj(Text):  # a name that a user chose is never a formula
        if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)
