"""The figures of an equilibrium, and of a sweep over where a boom is cut."""

import re
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.bands import Bins
from polhode_scenarios.views.plots.plot import Plot, as_plot, many_cases, one_case
from polhode_scenarios.views.plots.scalars import Scalar, inputs
from polhode_scenarios.views.plots.spacecraft import NEEDS, draw_spacecraft, nominal_frame
from polhode_scenarios.views.plots.style import (
    COLOURS,
    grid_shape,
    length_unit,
    widen_flat,
    with_units,
)
from polhode_scenarios.views.view import View

_LENGTH_KEY = re.compile(r"spacecraft\.booms\.(.+)\.(break|deployed)_(?:m|fraction)")


def swept_length(view: View) -> tuple[Scalar, str, str] | None:
    """The first swept input that shortens a boom, with that boom and a label for an axis."""
    for driver in [] if view.single else inputs(view):
        if key := _LENGTH_KEY.fullmatch(driver.dataset):
            boom, kind = key.groups()
            what = f"break in {boom} from root" if kind == "break" else f"{boom} deployed"
            return driver, boom, with_units(what, "m" if driver.units == "m" else "fraction")
    return None


def _effects(view: View, boom: str) -> Iterator[tuple[str, str, Floats]]:
    """The title, units and values of each effect of a cut whose dataset was kept."""
    names = view["boom_names"].tolist() if "boom_names" in view else []
    if boom in names and "boom_mass_kg" in view:
        yield "Boom's mass", "kg", view["boom_mass_kg"][:, names.index(boom)]
    if boom in names and "boom_cm_m" in view:
        yield "Boom's CM from its root", "m", view["boom_cm_m"][:, names.index(boom)]
    if "cm_m" in view:
        offset = np.hypot(*(nominal_frame(view)[:2] @ view["cm_m"].T))
        name, scale = length_unit(offset.max())
        yield "CM off the nominal axis", name, scale * offset
    if "coning_deg" in view:
        yield "Coning", "deg", view["coning_deg"]
    if "inertia_kg_m2" in view:
        moments = np.linalg.eigvalsh(view["inertia_kg_m2"])
        yield "Major principal moment", "kg m2", moments[:, 2]
        if "spin_rate_deg_s" not in view:  # six panels make a tidy figure
            yield "Minor principal moment", "kg m2", moments[:, 0]
    if "spin_rate_deg_s" in view:
        yield "Spin rate afterwards", "deg/s", view["spin_rate_deg_s"]


@as_plot(
    "break",
    "Mass properties against break location",
    when=lambda view: (cut := swept_length(view)) and any(_effects(view, cut[1])),
)
def _against_break(figure: Figure, view: View) -> str:
    found = swept_length(view)
    assert found
    cut, boom, label = found
    effects, bins = list(_effects(view, boom)), Bins(cut)
    others = [driver for driver in inputs(view) if driver.dataset != cut.dataset]
    levels = np.unique(others[0].values) if len(others) == 1 else np.empty(0)
    rows, columns = grid_shape(len(effects))
    figure.set_figheight(0.4 + 2.1 * rows)
    for place, (title, units, values) in enumerate(effects, 1):
        axes = figure.add_subplot(rows, columns, place)
        if 0 < len(levels) <= len(COLOURS) and len(view) == len(levels) * len(bins.groups):
            for level, colour in zip(levels, COLOURS, strict=False):
                part = np.where(others[0].values == level, values, np.nan)
                bins.draw_line(axes, part, color=colour, label=others[0].at(level))
            widen_flat(axes)
        else:
            bins.draw(axes, values)
        axes.set_title(with_units(title, units))
        if place > len(effects) - columns:
            axes.set_xlabel(label)
    names = ", ".join(driver.name for driver in others)
    spread = f" The spread at one length comes from: {names}." if others else ""
    return f"The settled state against the length left of boom {boom}.{spread}"


@as_plot(
    "spacecraft", "The spacecraft at its greatest coning", *NEEDS, "coning_deg", when=many_cases
)
def _worst_case(figure: Figure, view: View) -> str:
    worst = view.only(int(view["coning_deg"].argmax()))
    caption = draw_spacecraft(figure, worst)
    first = figure.axes[0]
    first.set_title(f"{first.get_title('left')}, case {worst.one('case')}")
    return f"Case {worst.one('case')}, whose coning is the greatest of those drawn. {caption}"


_one_case = Plot("spacecraft", "The spacecraft in equilibrium", draw_spacecraft, NEEDS, one_case)
PLOTS = (_one_case, _against_break, _worst_case)
