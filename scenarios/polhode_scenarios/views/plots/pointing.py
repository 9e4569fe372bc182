"""A dispersion of the pointing: where the cases start and end on the sky, and their cones."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from polhode.core.geometry import angle_between, norm, unit
from polhode.core.quantity import Floats
from polhode.statistics.directions import CONE_PERCENT, Cone
from polhode.statistics.spread import LEAST_ANGLE_DEG
from polhode_scenarios.views.plots.plot import as_plot
from polhode_scenarios.views.plots.spheres import Chart, azimuthal_equidistant
from polhode_scenarios.views.plots.style import COLOURS, time_axis
from polhode_scenarios.views.plots.thinning import spaced
from polhode_scenarios.views.series import is_pointing_dispersion
from polhode_scenarios.views.statistics import points
from polhode_scenarios.views.view import View

_MOST_DOTS, _MOST_TIMES = 2000, 200
_MOMENTUM = "momentum_n_m_s"


def has_cone(view: View) -> bool:
    """Whether the cases point differently, and the user set where they point."""
    if view.single or len(view) < 2:
        return False
    if _MOMENTUM not in view:  # so that its absence is reported
        return is_pointing_dispersion(view)
    drawn = "propagate.ra_deg" in view.settings and view.cases.design.samples > 1
    ends = view[_MOMENTUM][:, [0, -1]]
    if not (is_pointing_dispersion(view) or drawn) or not (norm(ends) > 0).all():
        return False
    return bool(np.degrees(angle_between(ends[:, 1], ends[0, 1])).max() > LEAST_ANGLE_DEG)


def draw_cone(axes: Axes, chart: Chart, directions: Floats, cone: Cone, colour: str) -> None:
    dots = azimuthal_equidistant(directions[spaced(len(directions), _MOST_DOTS)], chart.frame)
    axes.plot(*dots.T, "o", color=colour, ms=2.2, mew=0, alpha=0.55)
    east, north = azimuthal_equidistant(cone.axis, chart.frame)
    axes.add_patch(Circle((east, north), cone.radius_deg.value, fc="none", ec=colour, lw=1.2))
    axes.set(xlabel="east of centre (deg)", ylabel="north of centre (deg)", aspect="equal")
    axes.locator_params(nbins=5)


@as_plot(
    "pointing", "Dispersion of the pointing", _MOMENTUM, when=has_cone, leads=is_pointing_dispersion
)
def pointing(figure: Figure, view: View) -> str:
    figure.set_figheight(3.2)
    start, end, growth = figure.subplots(1, 3)
    times = spaced(len(view["time_s"]), _MOST_TIMES)
    directions, draws = unit(view[_MOMENTUM][:, times]), view.cases.draws
    parts = list(points(view, len(COLOURS)))
    for axes, when, index in ((start, "At the start", 0), (end, "At the end", -1)):
        chart = Chart(directions[:, index].sum(axis=0))
        title = when
        for (label, cases), colour in zip(parts, COLOURS, strict=False):
            cone = Cone.of(directions[cases, index], draws[cases])
            draw_cone(axes, chart, directions[cases, index], cone, colour)
            if not label:
                title += (
                    f": radius {cone.radius_deg} deg\nRA {cone.ra_deg} deg\nDec {cone.dec_deg} deg"
                )
        if len(parts) > 1:
            title += f"\nCentre: RA {chart.ascension:.1f}, Dec {chart.declination:z.1f} deg"
        axes.set_title(title.replace("+-", "±"), size=8.5)
    reach = max(np.abs([*axes.get_xlim(), *axes.get_ylim()]).max() for axes in (start, end))
    for axes in (start, end):
        axes.set(xlim=(reach, -reach), ylim=(-reach, reach))
    time, time_label = time_axis(view["time_s"][times])
    for (label, cases), colour in zip(parts, COLOURS, strict=False):
        offsets = np.degrees(angle_between(directions[cases], directions[cases].sum(axis=0)))
        radius = np.percentile(offsets, CONE_PERCENT, axis=0)
        growth.plot(time, radius, color=colour, label=label or None)
    growth.set(xlabel=time_label, ylabel="radius of the cone (deg)")
    growth.set_ylim(0, 1.1 * growth.get_ylim()[1])
    growth.set_box_aspect(1)
    return (
        "The direction of the angular momentum in each case, as seen from inside the celestial "
        f"sphere. A circle is the cone about their mean that holds {CONE_PERCENT} % of them."
    )
