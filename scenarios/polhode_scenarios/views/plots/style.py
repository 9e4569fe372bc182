"""The look that all figures share, and the words on their axes."""

import contextlib
import re
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from polhode.core.quantity import Floats
from polhode.core.units import time_unit

WIDTH_IN = 8.0

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7"
INK, GREY, FAINT = "#1c2430", "#667080", "#d9dde3"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, "#56b4e9", INK, GREY)
ORDERED = LinearSegmentedColormap.from_list(
    "ordered", matplotlib.colormaps["viridis"](np.linspace(0, 0.9, 32))
)
DENSITY = LinearSegmentedColormap.from_list("density", ["#d5e7f3", BLUE, "#062540"])

_SETTINGS: dict[Any, Any] = {
    "font.size": 8.5,
    "text.color": INK,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": "#e9ecf0",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "figure.dpi": 150,
    "svg.hashsalt": "polhode",  # the same result gives the same file
    "pdf.fonttype": 42,
} | {
    f"{axis}tick.{key}": value
    for axis in "xy"
    for key, value in {"color": GREY, "labelcolor": INK, "labelsize": 8, "major.width": 0.6}.items()
}


def styled() -> contextlib.AbstractContextManager[None]:
    """This look, whatever the user's own Matplotlib settings, which it leaves as they were."""
    return matplotlib.style.context(["default", _SETTINGS])


def pretty_units(units: str) -> str:
    """Empty for a pure number, or where the units differ from one element to the next."""
    return "" if units == "1" or units.startswith("as in") else units.replace("m2", "m²")


def with_units(text: str, units: str) -> str:
    return f"{text} ({pretty_units(units)})" if pretty_units(units) else text


def name_ending(units: str) -> str:
    """How a name in these units ends: `_deg_s`."""
    return "_" + re.sub("[ /]", "_", units.lower())


def words(name: str, units: str) -> str:
    """A dataset or a dotted key for a reader: `spacecraft.booms.a.break_m` is "a break"."""
    suffix = re.escape(name_ending(units))
    parts = name.replace("booms.*", "boom").split(".")
    text = re.sub(rf"{suffix}s?(?=[_\[ ]|$)", "", " ".join(parts[1:][-2:] or parts))
    if re.match(r"propagate\.(\w*rate|quaternion|ra_|dec_)", name):
        text = f"initial {text}"
    text = re.sub(r"(?<!])\[([0-3])]$", lambda index: " " + "xyzw"[int(index[1])], text)
    text = text.replace("_", " ").replace("simulate ", "simulated ").removeprefix("propagate ")
    for short, long in {"cm": "CM", "ra": "RA", "dec": "Dec"}.items():
        text = re.sub(rf"\b{short}\b", long, text)
    return text


def time_axis(time_s: Floats, start_utc: str = "") -> tuple[Floats, str]:
    """Times in a unit that suits their span, and the label of their axis."""
    unit, seconds = time_unit(np.nanmax(time_s))
    origin = f" from {start_utc[:19].replace('T', ' ')} UTC" if start_utc else ""
    return time_s / seconds, f"time{origin} ({unit})"


def length_unit(size_m: float) -> tuple[str, float]:
    """The unit that suits a length, and how many of it make a metre."""
    return ("m", 1.0) if size_m >= 1 else ("cm", 100.0) if size_m >= 0.01 else ("mm", 1000.0)


def grid_shape(panels: int) -> tuple[int, int]:
    """Rows and columns."""
    columns = 2 if panels == 4 else min(panels, 3)
    return -(-panels // columns), columns


def widen_flat(axes: Axes, least_span: float = 0.0) -> None:
    """Widen the vertical axis so that a constant looks constant, and not like its rounding."""
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    if high - low < 1e-7 * abs(middle):
        least_span = max(least_span, 0.02 * abs(middle))
    if high - low < least_span:
        axes.set_ylim(middle - least_span / 2, middle + least_span / 2)
