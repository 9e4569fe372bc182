"""Reruns sample windows of a propagation directly, to measure the error of the fast methods."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from polhode.attitude import outputs
from polhode.attitude.bodies import Bodies
from polhode.attitude.driver import Driver
from polhode.attitude.environments import EnvironmentGroup
from polhode.core.steps import steps_in
from polhode_engine.attitude import progress


def check_windows(
    bodies: Bodies,
    found: Mapping[str, Any],
    groups: Callable[[], Iterable[EnvironmentGroup]],
    between_calls: Callable[[], None],
) -> dict[str, Any]:
    """Each rerun starts from a state with the averaged momentum and energy, at arbitrary phases.

    A window of swinging booms was integrated directly already. One across two legs gives NaN.
    """
    settings, last = bodies.settings, len(bodies.times) - 1
    length = min(steps_in(settings.check_window_s, settings.step_s), last)
    middles = (np.arange(settings.check_windows) + 0.5) / settings.check_windows
    starts = np.unique(np.rint(middles * (last - length)).astype(int))
    momentum, energy = np.empty((2, bodies.count, len(starts)))
    for window, start in enumerate(starts):
        rerun = bodies.restarted(start, start + length)
        driver, state = Driver(rerun), rerun.progress
        for group in groups():
            rows = group.cases
            for table, end in group.windows(*rerun.times):
                while len(
                    queue := rows[
                        (state[rows, progress.STATUS] == 0) & (state[rows, progress.TIME] < end)
                    ]
                ):
                    driver.advance(queue, table, end, len(rows))
                    between_calls()
        direct, history = (
            outputs.motion(rerun),
            bodies.history[: bodies.count, start : start + length + 1],
        )
        one_leg = np.ptp(history[..., progress.CONFIGURATION], axis=1) == 0.0
        swinging = (history[..., progress.SWINGING] == 1.0).all(axis=1)
        for errors, name in (momentum, "momentum_n_m_s"), (energy, "energy_j"):
            want = direct[name][:, -1].reshape(len(errors), -1)
            got = found[name][:, start + length].reshape(want.shape)
            size = np.maximum(np.linalg.norm(want, axis=-1), np.finfo(float).tiny)
            error = np.where(one_leg, np.linalg.norm(got - want, axis=-1) / size, np.nan)
            errors[:, window] = np.where(swinging, 0.0, error)
    bounds = bodies.times[np.stack([starts, starts + length], axis=-1)]
    return {"check_time_s": bounds, "check_momentum_error": momentum, "check_energy_error": energy}
