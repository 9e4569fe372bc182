"""The forward model: the hub's motion with free booms, for a batch of hypotheses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.waveform.problem import BREAK, STUCK
from polhode.attitude.bodies import Bodies
from polhode.attitude.events import Event
from polhode.attitude.run import Run
from polhode.attitude.settings import Propagation
from polhode.attitude.table_store import TableStore
from polhode.core.quantity import Floats
from polhode.core.warn import warnings_to
from polhode.estimation.measurements import Indices
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import design_length
from polhode_engine.attitude import progress

# A search makes a hundred batches from inputs that it has checked, so it copies these unvalidated.
_FREE = Propagation(
    booms="free", method="direct", spin_rate_deg_s=1.0, output_times_s=[1.0], tolerance=1e-3
)
_BREAK = Event(time_s=0.0, boom="", break_m=0.0)
_ON_BOOM = Event(time_s=0.0, boom="", distance_m=0.0, impulse_n_s=(0.0, 0.0, 0.0))
_ON_HUB = Event(time_s=0.0, position_m=(0.0, 0.0, 0.0), impulse_n_s=(0.0, 0.0, 0.0))
_ABOUT_HUB = Event(time_s=0.0, angular_impulse_n_m_s=(0.0, 0.0, 0.0))

# A spline of this degree, with so many nodes in the longest step, follows the ringing as closely as
# the integrator does. Its error is at most about a hundredth of the nodes' next higher difference.
_SPLINE_DEGREE, _NODES_PER_STEP = 7, 4
_MOST_DIFFERENCE, _ROUNDING_DEG_S = 1e-3, 1e-9  # the first as a share of the ringing


class Damage(NamedTuple):
    """Each case's anomaly. Where there is none, `boom` is the one that an impulse strikes."""

    kind: NDArray[np.str_]
    boom: Indices
    place_m: Floats


class Impact(NamedTuple):
    """Each case's event: its time, and the impulses `[case, 3]` in body axes, one at `hub_m`."""

    time_s: Floats
    on_boom_n_s: Floats
    on_hub_n_s: Floats
    hub_m: Floats
    about_hub_n_m_s: Floats


class Swing(NamedTuple):
    """Each case's departure from a steady spin, as `Multibodies.displace` takes it."""

    hub_rate_rad_s: Floats
    angle_rad: Floats
    angle_rate_rad_s: Floats
    slug_rate_deg_s: Floats


class Outputs(NamedTuple):
    """When a batch starts and is sampled, and whether it gives the attitude beside the rate."""

    start_s: float
    time_s: Floats
    longest_step_s: float
    attitude: bool


class Motion(NamedTuple):
    """`[case, sample, :]`, and NaN for a case that is impossible."""

    rate_deg_s: Floats
    quaternion: Floats | None


def _damaged(spacecraft: Spacecraft, damage: Damage, kinds: tuple[str, ...]) -> Spacecraft:
    """The spacecraft with the anomalies of these kinds in place from the start."""
    booms, affected = dict(spacecraft.booms), (damage.kind[:, None] == kinds).any(axis=1)
    for index, (name, boom) in enumerate(spacecraft.booms.items()):
        if not (affected & (damage.boom == index)).any():
            continue
        design, changes = spacecraft.boom_designs[boom.design], dict[str, Any]()
        stowed, length = boom.extent(design)
        for kind, key, whole in (
            (BREAK, "break", length),
            (STUCK, "deployed", design_length(design) - stowed),
        ):
            if kind in kinds and (own := (damage.kind == kind) & (damage.boom == index)).any():
                place = np.where(own, np.minimum(damage.place_m, whole), whole)
                changes |= {f"{key}_m": place, f"{key}_fraction": None}
        booms[name] = boom.model_copy(update=changes)
    damaged = spacecraft.model_copy(update={"booms": booms})
    # A trial may tilt the axis far from the nominal one, which is no reason to refuse the batch.
    damaged.model_fields_set.discard("nominal_axis")
    return damaged


def from_event(
    spacecraft: Spacecraft, spin_deg_s: Floats, damage: Damage, impact: Impact, wanted: Outputs
) -> Motion:
    """A steady spin until the event. A boom that is stuck has been so all along."""
    spacecraft = _damaged(spacecraft, damage, (STUCK,))
    length = np.zeros(len(damage.boom))
    for index, boom in enumerate(spacecraft.booms.values()):
        if (own := damage.boom == index).any():
            length = np.where(own, boom.extent(spacecraft.boom_designs[boom.design])[1], length)
    left = np.where(damage.kind == BREAK, np.minimum(damage.place_m, length), length)
    when: dict[str, Any] = {"time_s": impact.time_s - wanted.start_s}
    where = when | {"boom": np.array([*spacecraft.booms])[damage.boom]}
    events = {
        "break": (_BREAK, where | {"break_m": left}),
        "on-boom": (_ON_BOOM, where | {"distance_m": left / 2, "impulse_n_s": impact.on_boom_n_s}),
        "on-hub": (_ON_HUB, when | {"position_m": impact.hub_m, "impulse_n_s": impact.on_hub_n_s}),
        "about-hub": (_ABOUT_HUB, when | {"angular_impulse_n_m_s": impact.about_hub_n_m_s}),
    }
    settings = {
        "spin_rate_deg_s": spin_deg_s,
        "events": {name: form.model_copy(update=keys) for name, (form, keys) in events.items()},
    }
    if (impact.time_s < wanted.time_s[0]).all():
        return _smooth(spacecraft, settings, wanted)
    return _followed(spacecraft, settings, wanted)


def from_state(
    spacecraft: Spacecraft,
    spin_deg_s: Floats,
    damage: Damage,
    swing: Swing,
    wanted: Outputs,
    *,
    after_event: bool,
) -> Motion:
    """From any state at the start."""

    def disturb(bodies: Bodies) -> None:
        if len(cases := np.flatnonzero(bodies.progress[:, progress.STATUS] == 0)):
            bodies.multibodies().displace(cases, *(each[cases] for each in swing[:3]))

    spacecraft = _damaged(spacecraft, damage, (BREAK, STUCK) if after_event else (STUCK,))
    settings = {"spin_rate_deg_s": spin_deg_s, "slug_rate_deg_s": swing.slug_rate_deg_s}
    return _smooth(spacecraft, settings, wanted, disturb)


def _smooth(
    spacecraft: Spacecraft,
    settings: dict[str, Any],
    wanted: Outputs,
    disturb: Callable[[Bodies], None] | None = None,
) -> Motion:
    """A motion with no jump among its samples. Where they are dense, they are interpolated."""
    from scipy.interpolate import BSpline, make_interp_spline

    times = wanted.time_s
    count = int(_NODES_PER_STEP * np.ptp(times) / wanted.longest_step_s) + _SPLINE_DEGREE + 1
    if wanted.attitude or len(times) < 1.5 * count:
        return _followed(spacecraft, settings, wanted, disturb)
    nodes = np.linspace(times[0], times[-1], count)
    rate = _followed(spacecraft, settings, wanted._replace(time_s=nodes), disturb).rate_deg_s
    difference = np.abs(np.diff(rate, _SPLINE_DEGREE + 1, axis=1)).max(axis=(1, 2))
    if (difference > _MOST_DIFFERENCE * np.ptp(rate, axis=1).max(axis=1) + _ROUNDING_DEG_S).any():
        return _followed(spacecraft, settings, wanted, disturb)  # as when a short stub whirls
    spline = make_interp_spline(nodes, rate, _SPLINE_DEGREE, axis=1, check_finite=False)
    weights = BSpline.design_matrix(times, spline.t, _SPLINE_DEGREE)
    sampled = (weights @ spline.c.reshape(count, -1)).reshape(len(times), -1, 3)
    return Motion(sampled.swapaxes(0, 1), None)


def _step_ends(wanted: Outputs) -> tuple[Floats, Indices | slice]:
    """The times at which the integrator's steps end, and which of them are the samples.

    Steps that adapt would make the motion jump between nearby inputs. A Jacobian takes such jumps
    for information, so the tolerance is loose, and these times set the steps of all cases.
    """
    times = np.append(wanted.start_s, wanted.time_s)
    steps = np.ceil(np.diff(times) / wanted.longest_step_s).astype(np.int64)
    places = np.append(0, np.cumsum(steps))
    ends = np.interp(np.arange(places[-1] + 1), places, times - wanted.start_s)
    if (steps[1:] == steps[-1]).all():  # even sampling, which a slice picks without a copy
        return ends, slice(places[1], None, max(steps[-1], 1))
    return ends, places[1:]


def _followed(
    spacecraft: Spacecraft,
    settings: dict[str, Any],
    wanted: Outputs,
    disturb: Callable[[Bodies], None] | None = None,
) -> Motion:
    times, samples = _step_ends(wanted)
    propagation = _FREE.model_copy(update=settings | {"output_times_s": times})
    with warnings_to(lambda message: None):  # they would be about a guess, not the user's input
        run = Run(spacecraft, propagation, None, None, TableStore(1), datasets=["rate_deg_s"])
        if disturb:
            disturb(run.bodies)
        run.advance()
    history = run.bodies.history[: len(settings["spin_rate_deg_s"])]
    rate = history[:, samples, progress.RATE : progress.RATE + 3] * (180 / np.pi)
    if not wanted.attitude:
        return Motion(rate, None)
    return Motion(rate, history[:, samples, progress.ATTITUDE : progress.ATTITUDE + 4].copy())
