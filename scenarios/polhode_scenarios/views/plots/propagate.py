"""The figures of a propagation."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode_scenarios.views.plots import shape
from polhode_scenarios.views.plots.free_booms import booms
from polhode_scenarios.views.plots.operations import operations
from polhode_scenarios.views.plots.pointing import pointing
from polhode_scenarios.views.plots.ringing import of_propagation
from polhode_scenarios.views.plots.spheres import polhode, sky, without_wraps
from polhode_scenarios.views.plots.style import BLUE, GREEN, GREY, RED, widen_flat
from polhode_scenarios.views.plots.thinning import spaced
from polhode_scenarios.views.plots.timeline import (
    Timeline,
    has_free_booms,
    has_polhodes,
    has_torques,
    history_plot,
)
from polhode_scenarios.views.view import View

_PURE_SPIN_DEG = 1e-4
_CIRCULAR_KM = 50.0  # J2 alone separates the osculating apsides of a low orbit by up to 40 km
_TORQUE_UNITS = (("N m", 1.0), ("mN m", 1e-3), ("µN m", 1e-6), ("nN m", 1e-9), ("pN m", 1e-12))


def _changes(view: View, name: str) -> bool:
    return name in view and bool((np.abs(np.diff(view[name])) > 1e-6).any())


def _measured(view: View, name: str) -> bool:
    return name in view and bool((view[name] > 0).any())


def _recorded(view: View, what: str) -> bool:
    return what in view.settings.get("propagate.record", ())


def _has_perigee(view: View) -> bool:
    """Whether the orbit is elliptic enough for its argument of perigee to be well defined."""
    if "apogee_km" not in view or "perigee_km" not in view:
        return True
    return bool((view["apogee_km"] - view["perigee_km"] > _CIRCULAR_KM).any())


def _unwrapped(angle_deg: Floats) -> Floats:
    """[case, time] with no jump at 360 deg, across which percentiles would mean nothing."""
    centre = np.angle(np.nansum(np.exp(1j * np.radians(angle_deg[:, 0]))), deg=True) % 360
    return np.unwrap((angle_deg - centre + 180) % 360 + centre - 180, period=360)


def _sine_label(sine: Floats, spin: Floats) -> str:
    known = np.isfinite(sine) & np.isfinite(spin)
    if not known.any() or np.ptp(spin[known]) < 1e-6 * spin[known].max(initial=1e-9):
        return "sine of perigee argument"
    correlation = np.corrcoef(sine[known], spin[known])[0, 1]
    return f"sine of perigee argument (correlation {correlation:.2f})"


@history_plot("spin", "Spin rate", "spin_rate_deg_s")
def _spin(figure: Figure, view: View) -> str:
    timeline = Timeline(view)
    perigee = _changes(view, "arg_perigee_deg") and _has_perigee(view)
    nutation = "nutation_deg" in view and bool((view["nutation_deg"] > _PURE_SPIN_DEG).any())
    panels = timeline.panels(figure, 1 + perigee + nutation, shown=["spin_rate_deg_s"])
    timeline.draw_oscillating(panels[0], "spin_rate_deg_s")
    panels[0].set_ylabel("spin rate (deg/s)")
    caption = "The magnitude of the body rate"
    if perigee:
        sine = np.sin(np.radians(view["arg_perigee_deg"]))
        panels[1].set_ylabel("perigee argument (deg)")
        if timeline.individual:
            panels[1].set(yticks=range(0, 361, 90), ylim=(-10, 370))
            timeline.draw(panels[1], without_wraps(view["arg_perigee_deg"]), GREEN)
        else:
            timeline.draw(panels[1], _unwrapped(view["arg_perigee_deg"]))
        caption += ", beside the argument of perigee"
        if view.single and np.nanmax(sine) - np.nanmin(sine) > 1:
            twin = panels[0].twinx()
            timeline.draw(twin, sine, RED)
            label = _sine_label(sine[0], view.one("spin_rate_deg_s"))
            twin.lines[0].set(ls="--", lw=1, label=label)
            twin.set_ylabel("sine of perigee argument", color=RED)
            twin.spines["right"].set_visible(True)
            twin.set_yticks([-1, 0, 1])
            twin.grid(False)
    if nutation:
        timeline.draw_oscillating(panels[-1], "nutation_deg")
        panels[-1].set_ylabel("nutation (deg)")
        caption += ", and the angle from the momentum to the principal axis that it circles"
    elif "nutation_deg" in view:
        caption += f". The nutation stays below {_PURE_SPIN_DEG:g} deg"
    return f"{caption}.{timeline.remark()}"


def _starts_from_period(view: View) -> bool:
    return view.settings.get("propagate.spin_period_s") is not None


@history_plot("period", "Spin period", "spin_period_s", when=_starts_from_period)
def _period(figure: Figure, view: View) -> str:
    timeline = Timeline(view)
    (axes,) = timeline.panels(figure, 1, shown=["spin_period_s"])
    period = view["spin_period_s"]
    timeline.draw(axes, np.where(np.isinf(period), np.nan, period))
    axes.set_ylabel("spin period (s)")
    return "The time of one turn, at the magnitude of the body rate."


def _components(figure: Figure, view: View, name: str, what: str) -> str:
    timeline = Timeline(view)
    for index, axes in enumerate(timeline.panels(figure, 3, 1.3)):
        timeline.draw_oscillating(axes, name, index)
        axes.set_ylabel(f"{what} {'xyz'[index]} ({view.units(name)})")
        widen_flat(axes, 1e-4 * np.nanmax(np.abs(view[name]), initial=0))
    return timeline.remark()


@history_plot("rates", "Body rates", "rate_deg_s")
def _rates(figure: Figure, view: View) -> str:
    caption = "The angular velocity in the body frame."
    caption += _components(figure, view, "rate_deg_s", "rate about")
    if "spin_sense_known" in view and not view["spin_sense_known"][:, -1].all():
        caption += " Past the separatrix, the sign of the new spin is unpredictable."
    return caption


@history_plot(
    "magnetometer",
    "Simulated magnetometer",
    "magnetometer_nt",
    when=lambda view: _recorded(view, "magnetometer"),
)
def _magnetometer(figure: Figure, view: View) -> str:
    remark = _components(figure, view, "magnetometer_nt", "field along")
    return f"The simulated geomagnetic field in the body frame.{remark}"


def _ticks_in(unit: float) -> Callable[[float, float], str]:
    return lambda value, _: f"{value / unit:z.4g}"


def _records_torques(view: View) -> bool:
    return "torque_n_m" in view or (has_torques(view) and _recorded(view, "torques"))


@history_plot("torques", "Torques", "torque", "torque_n_m", when=_records_torques)
def _torques(figure: Figure, view: View) -> str:
    timeline, names = Timeline(view), view["torque"].tolist()
    rows, columns = (3, 1) if len(names) == 1 else (len(names), 3)
    every = timeline.panels(figure, rows, 1.45, columns)
    for row, name in enumerate(names):
        panels = every[3 * row : 3 * row + 3]
        for index, axes in enumerate(panels):
            timeline.draw_oscillating(axes, "torque_n_m", row, index)
            axes.set_title(f"{name}, about {'xyz'[index]}")
        size = max(np.abs(axes.get_ylim()).max() for axes in panels)
        unit, scale = next((u for u in _TORQUE_UNITS if size >= u[1]), _TORQUE_UNITS[-1])
        for axes in panels:
            axes.yaxis.set_major_formatter(_ticks_in(scale))
            if columns == 1 or axes is panels[0]:
                axes.set_ylabel(f"torque ({unit})")
    caption = "Each torque in the body frame, at the output times, which may miss a perigee's peak."
    return caption + timeline.remark()


@history_plot("energy", "Energy and momentum", "energy_j", "momentum_n_m_s")
def _energy(figure: Figure, view: View) -> str:
    timeline = Timeline(view)
    energy, momentum = timeline.panels(figure, 2, shown=2 * ["energy_j"])
    timeline.draw(energy, view["energy_j"])
    timeline.draw(momentum, norm(view["momentum_n_m_s"]))
    energy.set_ylabel("energy (J)")
    momentum.set_ylabel("momentum (N m s)")
    if has_polhodes(view) and "principal_moments_kg_m2" in view:
        least = norm(view["momentum_n_m_s"]) ** 2 / (2 * view.one("principal_moments_kg_m2")[0])
        if np.nanmin(view["energy_j"] - least, initial=np.inf) < 3 * np.ptp(energy.get_ylim()):
            timeline.draw(energy, least, GREY)
            energy.lines[-1].set(ls="--", lw=1, label="least energy that the momentum allows")
    causes = "torques and events" if has_free_booms(view) else "torques"
    return f"Rotational energy and angular momentum. Only {causes} change the momentum."


def _has_error(view: View) -> bool:
    return has_torques(view) and _measured(view, "momentum_error")


@history_plot("error", "Estimated error", "momentum_error", when=_has_error)
def _error(figure: Figure, view: View) -> str:
    timeline, labels = Timeline(view), {"momentum_error": "momentum error (relative)"}
    if _measured(view, "attitude_error_deg"):
        labels["attitude_error_deg"] = "attitude error (deg)"
    panels = timeline.panels(figure, len(labels))
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        worst = np.fmax.reduce(view[name], axis=0)
        indices = spaced(len(worst), 1000)
        axes.semilogy(
            timeline.time[indices], np.where(worst > 0, worst, np.nan)[indices], color=BLUE
        )
        axes.set_ylabel(label)
    caption = "The numerical error so far, from perturbed copies. Model error is not included."
    if not view.single:
        count = np.isfinite(view["momentum_error"][:, 0]).sum()
        caption += f" The line is the worst of the {count:,} measured among the cases shown."
    return caption


@history_plot(
    "orbit", "The orbit", "apogee_km", "perigee_km", when=lambda view: _changes(view, "apogee_km")
)
def _orbit(figure: Figure, view: View) -> str:
    timeline = Timeline(view)
    panels = timeline.panels(figure, 2, methods=False)
    for name, axes in zip(("apogee", "perigee"), panels, strict=True):
        timeline.draw(axes, view[f"{name}_km"])
        axes.set_ylabel(f"{name} height (km)")
    return "The heights of apogee and perigee."


PLOTS = [operations, pointing, _spin, _period, _rates, of_propagation, polhode, booms, sky]
PLOTS += [_torques, _magnetometer, _energy, _error, _orbit, *shape.PLOTS]
