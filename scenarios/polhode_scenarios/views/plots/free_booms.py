"""Free booms: their angles against time, and an animation of them."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from polhode.core.geometry import dot
from polhode.core.quantity import Floats
from polhode_scenarios.views.plots.equilibrium import nominal_frame
from polhode_scenarios.views.plots.style import COLOURS, INK, styled
from polhode_scenarios.views.plots.timeline import (
    Timeline,
    event_times_s,
    has_free_booms,
    history_plot,
)
from polhode_scenarios.views.view import View

_MOST_FRAMES, _FRAME_MS, _FRAME_DPI = 300, 50, 100
_SHOWN_SWING_RAD = 0.3


def _angles(view: View) -> tuple[Floats, Floats]:
    """Each boom's azimuth about the nominal axis, and its elevation: [time, boom]."""
    x, y, z = (dot(view.one("boom_direction"), axis) for axis in nominal_frame(view))
    return np.unwrap(np.arctan2(y, x), axis=0), np.arctan2(z, np.hypot(x, y))


@history_plot(
    "booms",
    "The swing of the booms",
    *("boom_direction", "boom_length_m", "boom_root_m", "boom_names"),
    when=lambda view: view.single and has_free_booms(view),
)
def booms(figure: Figure, view: View) -> str:
    timeline = Timeline(view)
    panels = timeline.panels(figure, 2, 1.7)
    for axes, angle, where in zip(panels, _angles(view), ("in", "out of"), strict=True):
        for boom, name in enumerate(view["boom_names"]):
            swing = np.degrees(angle[:, boom] - angle[0, boom])
            timeline.draw(axes, swing[None], COLOURS[boom % len(COLOURS)])
            axes.lines[-1].set(label=str(name), lw=0.8)
        axes.set_ylabel(f"{where} the spin plane (deg)")
    return "Each boom's angle from where it began, in the body frame."


def _shown_outputs(view: View) -> View:
    """Consecutive outputs from just before the first event: skipping any would alias the swing."""
    reached = view["time_s"][np.isfinite(view.one("boom_length_m")[:, 0])]
    start_s = min(min(event_times_s(view), default=0.0), reached[-1])
    return view.unthinned(start_s, _MOST_FRAMES, earlier=_MOST_FRAMES // 30)


def _lines(view: View, shown: View) -> tuple[Floats, float]:
    """[frame, boom, root or tip, axis], and how many times the swing is enlarged."""
    length = shown.one("boom_length_m")
    reached = np.isfinite(length[:, 0])
    start = np.array(_angles(view))[:, :1]
    swing = (np.array(_angles(shown))[:, reached] - start + np.pi) % (2 * np.pi) - np.pi
    gain = max(1.0, np.floor(_SHOWN_SWING_RAD / max(np.abs(swing).max(), 1e-6)))
    azimuth, elevation = start + gain * swing
    level = np.cos(elevation)
    along = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)
    roots = np.broadcast_to(view.one("boom_root_m") @ nominal_frame(view).T, along.shape)
    return np.stack([roots, roots + length[reached, :, None] * along], 2), gain


def animation(view: View) -> bytes:
    """A GIF of the booms in the body frame, from above and from the side."""
    shown = _shown_outputs(view)
    points, gain = _lines(view, shown)
    reach, images = 1.08 * np.abs(points).max(), []
    with styled():
        figure = Figure(figsize=(8.0, 4.3), dpi=_FRAME_DPI, layout="constrained")
        canvas, lines = FigureCanvasAgg(figure), []
        enlarged = f", with their swing enlarged {gain:g} times" if gain > 1 else ""
        figure.suptitle(f"The booms in the body frame{enlarged}", weight="bold")
        above, side = figure.subplots(1, 2)
        for axes, up, title in ((above, 1, "above"), (side, 2, "the side")):
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1, xlabel="m")
            axes.set_title(f"from {title}")
            for boom, name in enumerate(view["boom_names"]):
                colour = COLOURS[boom % len(COLOURS)]
                line = axes.plot([], [], "o-", c=colour, label=str(name), animated=True)[0]
                lines.append((line, boom, up))
        for text in side.legend(loc="lower center", ncols=4).get_texts():
            text.set_parse_math(False)
        clock = figure.text(0.99, 0.02, "", ha="right", color=INK, animated=True)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
        for time_s, ends in zip(shown["time_s"], points, strict=False):
            canvas.restore_region(background)
            for line, boom, up in lines:
                line.set_data(ends[boom, :, 0], ends[boom, :, up])
                figure.draw_artist(line)
            clock.set_text(f"{time_s:.7g} s")
            figure.draw_artist(clock)
            pixels = np.asarray(canvas.buffer_rgba())
            images.append(Image.fromarray(pixels).quantize(64))
    stream = io.BytesIO()
    first, *rest = images
    first.save(stream, "gif", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
    return stream.getvalue()
