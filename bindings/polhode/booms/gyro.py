"""What a gyro reads after a boom breaks, from the nonlinear motion."""

import numpy as np
from numpy.typing import ArrayLike

from polhode.attitude.events import Event
from polhode.attitude.propagation import propagate
from polhode.attitude.settings import Propagation
from polhode.core.errors import require
from polhode.core.quantity import Floats
from polhode.spacecraft import Spacecraft


def simulate_gyro(
    spacecraft: Spacecraft,
    boom: str,
    break_m: ArrayLike,
    *,
    spin_rate_deg_s: ArrayLike,
    duration_s: float = 3600.0,
    step_s: float = 1.0,
    noise_deg_s: float = 1e-3,
    break_time_s: float = 0.0,
    seed: int | np.random.Generator = 0,
) -> tuple[Floats, Floats]:
    """The times, and the hub's rate in deg/s with white noise, as ([case,] time, axis).

    The spacecraft spins steadily at `spin_rate_deg_s` until `boom` parts `break_m` from its root.
    Those two, and any number of the spacecraft, may be arrays of cases. A failed case has NaN.
    """
    require(noise_deg_s >= 0, "noise_deg_s", noise_deg_s, "must be 0 or more")
    events = {"break": Event(time_s=break_time_s, boom=boom, break_m=break_m)}
    time, rate = ringing_rates(spacecraft, events, spin_rate_deg_s, duration_s, step_s)
    return time, rate + np.random.default_rng(seed).normal(0.0, noise_deg_s, rate.shape)


def ringing_rates(
    spacecraft: Spacecraft,
    events: dict[str, Event],
    spin_rate_deg_s: ArrayLike,
    duration_s: float,
    step_s: float,
) -> tuple[Floats, Floats]:
    """The times and the hub's true rates, when these events disturb a steady spin."""
    settings = Propagation(
        booms="free",
        method="direct",
        spin_rate_deg_s=spin_rate_deg_s,
        duration_s=duration_s,
        output_step_s=step_s,
        events=events,
    )
    flight = propagate(spacecraft, settings)
    return flight.time_s, flight.rate_deg_s
