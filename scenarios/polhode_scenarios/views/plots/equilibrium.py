"""The figures of an equilibrium: the settled spacecraft, and a sweep over where a boom is cut."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from polhode.core.geometry import transverse_axes, unit
from polhode.core.quantity import Floats
from polhode.statistics.spread import LEAST_ANGLE_DEG, varies
from polhode_scenarios.views.plots.bands import Bins
from polhode_scenarios.views.plots.plot import Plot, Suits, as_plot, many_cases, one_case
from polhode_scenarios.views.plots.scalars import Scalar, inputs
from polhode_scenarios.views.plots.style import (
    BLUE,
    COLOURS,
    FAINT,
    GREEN,
    GREY,
    INK,
    RED,
    grid_shape,
    length_unit,
    widen_flat,
    with_units,
)
from polhode_scenarios.views.plots.sweeps import are_only_steps
from polhode_scenarios.views.view import View

NEEDS = ("spin_axis", "cm_m", "boom_names", "boom_root_m", "boom_direction", "boom_length_m")
_CM_MARK: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "white", "mec": INK, "zorder": 5}
_LENGTH_KEY = re.compile(r"spacecraft\.booms\.(.+)\.(break|deployed)_(?:m|fraction)")


def nominal_frame(view: View) -> Floats:
    """Two axes across the nominal spin axis, and that axis itself, as rows."""
    nominal = unit(view.settings.get("spacecraft.nominal_axis", [0.0, 0.0, 1.0]))
    return np.array([*transverse_axes(nominal), nominal])


def _axis_name(axis: Floats) -> str:
    index = int(np.abs(axis).argmax())
    if abs(axis[index]) > 1 - 1e-12:
        return f"body {'-' if axis[index] < 0 else ''}{'xyz'[index]}"
    return "body [" + ", ".join(f"{part:z.2f}" for part in axis) + "]"


def _design_length_m(view: View, boom: str) -> float:
    design = view.settings.get(f"spacecraft.booms.{boom}.design")
    start = f"spacecraft.boom_designs.{design}["
    segments = {key.rpartition(".")[0] for key in view.settings if key.startswith(start)}
    sizes = (  # a sphere is as long as it is wide
        view.settings.get(f"{segment}.length_m") or view.settings.get(f"{segment}.diameter_m", 0.0)
        for segment in sorted(segments)
    )
    return float(sum(sizes))


class _Shape:
    """One case's geometry in the nominal frame."""

    def __init__(self, view: View) -> None:
        frame = nominal_frame(view)
        self.axis_names = [_axis_name(axis) for axis in frame]
        self.names = view["boom_names"].tolist()
        self.axis, self.cm = frame @ view.one("spin_axis"), frame @ view.one("cm_m")
        self.roots = view.one("boom_root_m") @ frame.T
        directions, self.lengths = view.one("boom_direction") @ frame.T, view.one("boom_length_m")
        whole = np.array([_design_length_m(view, name) for name in self.names])
        self.short = self.lengths < whole * (1 - 1e-9)
        self.tips = self.roots + directions * self.lengths[:, None]
        self.whole_tips = self.roots + directions * whole[:, None]
        self.coning_deg = float(np.degrees(np.arctan2(np.hypot(*self.axis[:2]), self.axis[2])))
        self.azimuth = np.arctan2(self.axis[1], self.axis[0])

    def draw_booms(self, axes: Axes, plane: Floats) -> None:
        """Projected on the two rows of `plane`."""
        ends = (points @ plane.T for points in (self.roots, self.tips, self.whole_tips))
        for root, tip, whole, short in zip(*ends, self.short, strict=True):
            colour, label = (RED, "short boom") if short else (BLUE, "whole boom")
            axes.plot(*np.transpose([root, tip]), color=colour, label=label)
            axes.plot(*tip, "x" if short else "o", color=colour, ms=5 if short else 3.5)
            if short:
                axes.plot(*np.transpose([tip, whole]), ":", color=RED, lw=1, label="missing")


def _from_above(axes: Axes, shape: _Shape) -> None:
    shape.draw_booms(axes, np.eye(3)[:2])
    hub_m = np.hypot(*shape.roots[:, :2].T).max()
    axes.add_patch(Circle((0, 0), hub_m, fc=FAINT, ec=GREY, lw=0.8, zorder=3))
    for name, tip, length in zip(shape.names, shape.whole_tips, shape.lengths, strict=True):
        if len(shape.names) <= 12:
            side = 1 if tip[1] >= 0 else -1
            place: dict[str, Any] = {"xytext": (0, 17 * side), "textcoords": "offset points"}
            text = f"{name}\n{round(length, 2):g} m"
            axes.annotate(text, tip[:2], ha="center", va="center", **place)
    reach = 1.3 * max(np.abs(shape.whole_tips[:, :2]).max(), hub_m, 1e-3)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title="From above")
    axes.set(xlabel=f"{shape.axis_names[0]} (m)", ylabel=f"{shape.axis_names[1]} (m)")


def _from_the_side(axes: Axes, shape: _Shape) -> None:
    tilted = shape.coning_deg > 1e-7
    azimuth = shape.azimuth if tilted else 0.0
    plane = np.array([[np.cos(azimuth), np.sin(azimuth), 0.0], [0.0, 0.0, 1.0]])
    shape.draw_booms(axes, plane)
    cm, axis = plane @ shape.cm, plane @ shape.axis
    reach = 1.1 * max(np.abs(shape.whole_tips[:, :2]).max(), 1e-3)
    height = np.abs(shape.roots[:, 2] - cm[1]).max()
    slope = max(abs(axis[0] / axis[1]) / 0.25, height / (0.2 * reach))
    stretch = next((times for times in (50, 20, 10, 5, 2) if times * slope <= 1), 1)
    ends = cm + np.outer([-reach, reach], [axis[1], -axis[0]])
    axes.plot(*ends.T, "--", color=GREEN, lw=1, label="spin plane")
    # Stretching would hide the axis's own tilt, so it is drawn normal to the stretched plane.
    tilt = np.arctan2(stretch * axis[0], axis[1])
    for lean, colour, marker in ((0.0, INK, "+"), (tilt, GREEN, "D")):
        tip = cm + 0.5 * reach * np.array([np.sin(lean), np.cos(lean) / stretch])
        axes.plot(*np.transpose([cm, tip]), color=colour, lw=1, marker=marker, markevery=[1], ms=5)
    axes.plot(*cm, label="CM", **_CM_MARK)
    axes.set_aspect(stretch, "datalim")
    azimuth_deg = round(np.degrees(azimuth)) % 360
    toward = "toward the tilt, " if tilted else ""
    axes.set_xlabel(f"{toward}at azimuth {azimuth_deg} deg (m)")
    stretched = f", height and tilt stretched {stretch}-fold" if stretch > 1 else ""
    axes.set(ylabel=f"{shape.axis_names[2]} (m)", title=f"Side view{stretched}")


def _offset(axes: Axes, x: float, y: float, names: list[str]) -> None:
    """A small displacement from the nominal axis."""
    reach = 1.35 * max(np.hypot(x, y), 0.01)
    axes.plot([0, x], [0, y], color=GREY, lw=0.8)
    axes.plot(0, 0, "+", color=INK, ms=8, label="nominal axis")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.locator_params(nbins=4)


def draw_spacecraft(figure: Figure, view: View) -> str:
    shape = _Shape(view)
    if shape.names:
        figure.set_figheight(4.3)
        layout: list[Any] = [["above", "side", "side"], ["above", "tilt", "cm"]]
        panels = figure.subplot_mosaic(layout, width_ratios=[2.9, 1, 1], height_ratios=[1.5, 1])
        _from_above(panels["above"], shape)
        _from_the_side(panels["side"], shape)
    else:
        figure.set_figheight(3.2)
        panels = figure.subplot_mosaic([["tilt", "cm"]])
    across = [name.removeprefix("body ") for name in shape.axis_names[:2]]
    x, y = shape.coning_deg * np.array([np.cos(shape.azimuth), np.sin(shape.azimuth)])
    _offset(panels["tilt"], x, y, [f"toward {name} (deg)" for name in across])
    panels["tilt"].plot(x, y, "D", color=GREEN, ms=5, label="spin axis")
    panels["tilt"].set_title(f"Tilt {round(shape.coning_deg, 7):.4g} deg")
    offset_m = round(float(np.hypot(*shape.cm[:2])), 9)
    name, scale = length_unit(offset_m)
    x, y = scale * shape.cm[:2]
    _offset(panels["cm"], x, y, [f"{axis} ({name})" for axis in across])
    panels["cm"].plot(x, y, label="CM", **_CM_MARK)
    panels["cm"].set_title(f"CM off by {scale * offset_m:.3g} {name}")
    return (
        "The spacecraft at rest in its spinning frame. The small panels show the spin axis and "
        "the centre of mass (CM) as seen down the nominal axis."
    )


def swept_length(view: View) -> tuple[Scalar, str, str] | None:
    """The first swept input that shortens a boom, with that boom and a label for an axis."""
    for driver in [] if view.single or are_only_steps(view) else inputs(view):
        if key := _LENGTH_KEY.fullmatch(driver.dataset):
            boom, kind = key.groups()
            name = "the chosen boom" if boom == "*" else boom
            what = f"break in {name} from root" if kind == "break" else f"{name} deployed"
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
        offset = offset.round(12)  # less is rounding error
        name, scale = length_unit(offset.max())
        yield "CM off the nominal axis", name, scale * offset
    if "coning_deg" in view:
        yield "Coning", "deg", view["coning_deg"] * (view["coning_deg"] > LEAST_ANGLE_DEG)
    if "inertia_kg_m2" in view:
        moments = np.linalg.eigvalsh(view["inertia_kg_m2"])
        yield "Major principal moment", "kg m2", moments[:, 2]
        if "spin_rate_deg_s" not in view:  # six panels make a tidy figure
            yield "Minor principal moment", "kg m2", moments[:, 0]
    if "spin_rate_deg_s" in view:
        yield "Spin rate afterwards", "deg/s", view["spin_rate_deg_s"]


def _is_swept(kind: str) -> Suits:
    """Whether the first swept length is of this kind, and any effect of it was kept."""

    def suits(view: View) -> bool:
        cut = swept_length(view)
        return bool(cut and f".{kind}_" in cut[0].dataset and any(_effects(view, cut[1])))

    return suits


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
    return f"The equilibrium against the remaining length of boom {boom}.{spread}"


def _coning_varies(view: View) -> bool:
    if "coning_deg" not in view:  # so that its absence is reported
        return many_cases(view)
    return many_cases(view) and varies(view["coning_deg"], LEAST_ANGLE_DEG)


@as_plot(
    "spacecraft", "The spacecraft at its greatest coning", *NEEDS, "coning_deg", when=_coning_varies
)
def _worst_case(figure: Figure, view: View) -> str:
    worst = view.only(int(view["coning_deg"].argmax()))
    caption = draw_spacecraft(figure, worst)
    first = figure.axes[0]
    first.set_title(f"{first.get_title('left')}, case {worst.one('case')}")
    return f"Case {worst.one('case')}, whose coning is the greatest of those drawn. {caption}"


_one_case = Plot("spacecraft", "The spacecraft in equilibrium", draw_spacecraft, NEEDS, one_case)
_break = Plot(
    "break", "Mass properties against break location", _against_break, when=_is_swept("break")
)
_deployed = Plot(
    "break", "Mass properties against deployed length", _against_break, when=_is_swept("deployed")
)
PLOTS = (_one_case, _break, _deployed, _worst_case)
