"""Reruns sample windows of a propagation directly, to measure the error of the fast methods."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from polhode.attitude import outputs
from polhode.attitude.bodies import Bodies
from polhode.attitude.driver import Driver
from polhode.attitude.environments import EnvironmentGroup
from polhode.attitude.joined_windows import EXACT, Window, in_step, side_by_side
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
    settings, window, cases = bodies.settings, bodies.window, np.arange(bodies.count)
    last, history = window.axis.size - 1, bodies.recorded(slice(bodies.count)).history
    length = min(steps_in(settings.check_window_s, settings.step_s), last)
    middles = (np.arange(settings.check_windows) + 0.5) / settings.check_windows
    starts = np.unique(np.rint(middles * (last - length)).astype(int))
    bounds = np.array([window.axis.times(range(i, i + 1))[0] for i in (*starts, *starts + length)])
    bounds = bounds.reshape(2, -1).T
    # A rerun's momentum and energy at its end, its leg, and whether the booms swung throughout.
    reruns = window.recall("reruns", cases, len(starts), 6)
    errors = window.recall("checks", cases, len(starts), 2)
    for number, start in enumerate(starts.tolist()):
        first, rerun = start - window.outputs.start, reruns[:, number]
        if start in window.own:
            direct = _rerun(bodies.restarted(first, bounds[number, 1]), groups, between_calls)
            rerun[:, :3], rerun[:, 3] = direct["momentum_n_m_s"][:, -1], direct["energy_j"][:, -1]
            rerun[:, 4], rerun[:, 5] = history[:, first, progress.CONFIGURATION], 1.0
        covered = history[:, max(first, 0) : max(first + length + 1, 0)]
        rerun[:, 5] *= (covered[..., progress.SWINGING] == 1.0).all(axis=1)
        if start + length in window.own:
            one_leg = covered[:, -1, progress.CONFIGURATION] == rerun[:, 4]
            wanted = {"momentum_n_m_s": rerun[:, :3], "energy_j": rerun[:, 3:4]}
            for kind, (name, want) in enumerate(wanted.items()):
                got = found[name][:, first + length].reshape(want.shape)
                size = np.maximum(np.linalg.norm(want, axis=-1), np.finfo(float).tiny)
                error = np.where(one_leg, np.linalg.norm(got - want, axis=-1) / size, np.nan)
                errors[:, number, kind] = np.where(rerun[:, 5], 0.0, error)
    window.keep("reruns", cases, reruns)
    window.keep("checks", cases, errors)
    momentum, energy = np.moveaxis(errors, -1, 0)
    return {"check_time_s": bounds, "check_momentum_error": momentum, "check_energy_error": energy}


def _rerun(
    bodies: Bodies,
    groups: Callable[[], Iterable[EnvironmentGroup]],
    between_calls: Callable[[], None],
) -> outputs.Datasets:
    driver = Driver(bodies, bounded=False)
    status, now = bodies.progress[:, progress.STATUS], bodies.progress[:, progress.TIME]

    def exact(group: EnvironmentGroup) -> Iterator[Window]:
        return (Window(group.cases, EXACT, *each) for each in group.windows(*bodies.times))

    for some in side_by_side(groups(), lambda group: group.cases):
        for windows in in_step(map(exact, some)):
            rows = windows.rows
            while len(queue := rows[(status[rows] == 0) & (now[rows] < windows.ends)]):
                driver.advance(queue, windows)
                between_calls()
    return outputs.motion(bodies)
