"""Reruns sample windows of an averaged propagation directly, to measure the averaging's error."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from polhode.attitude import outputs
from polhode.attitude.driver import Driver
from polhode.attitude.effectors import Effectors
from polhode.attitude.environments import EnvironmentGroup
from polhode.attitude.settings import Propagation
from polhode.core.steps import steps_in
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.batch import Batch


def check_windows(
    batch: Batch,
    averaged: dict[str, Any],
    settings: Propagation,
    groups: Callable[[], Iterable[EnvironmentGroup]],
    between_calls: Callable[[], None],
    effectors: Effectors,
) -> dict[str, Any]:
    """Each rerun starts from a state with the averaged momentum and energy, at arbitrary phases."""
    last = len(batch.times) - 1
    length = min(steps_in(settings.check_window_s, settings.step_s), last)
    middles = (np.arange(settings.check_windows) + 0.5) / settings.check_windows
    starts = np.unique(np.rint(middles * (last - length)).astype(int))
    momentum, energy = np.empty((2, len(batch.progress), len(starts)))
    for window, start in enumerate(starts):
        rerun = _restarted(batch, start, start + length)
        driver = Driver(rerun, effectors, settings.span_s)
        for group in groups():
            for table, end in group.windows(*rerun.times):
                driver.advance(group.cases, table, end, between_calls)
        direct = outputs.motion(rerun, (0.0, 0.0, 1.0), averaging=False)
        outputs.add_stored_momentum(direct, rerun, effectors)
        for errors, name in (momentum, "momentum_n_m_s"), (energy, "energy_j"):
            want = direct[name][:, -1].reshape(len(errors), -1)
            got = averaged[name][:, start + length].reshape(want.shape)
            size = np.maximum(np.linalg.norm(want, axis=-1), np.finfo(float).tiny)
            errors[:, window] = np.linalg.norm(got - want, axis=-1) / size
    bounds = batch.times[np.stack([starts, starts + length], axis=-1)]
    return {"check_time_s": bounds, "check_momentum_error": momentum, "check_energy_error": energy}


def _restarted(batch: Batch, first: int, last: int) -> Batch:
    state = np.zeros_like(batch.progress)
    state[:, : progress.STATE_SIZE] = batch.history[:, first, : progress.STATE_SIZE]
    state[:, progress.COLUMNS :] = batch.history[:, first, progress.RECORDED :]
    state[:, progress.STATUS] = np.isnan(state[:, progress.RATE])
    state[:, progress.TIME] = batch.times[first]
    state[:, progress.STEP] = 0.01
    state[:, [progress.RESOLVE_UNTIL, progress.UNTIL]] = np.inf
    state[:, progress.CONFIGURATION] = np.arange(len(state))
    history = np.full((len(state), 2, batch.history.shape[2]), np.nan)
    constants = batch.constants.copy()
    constants[:, layout.SPLIT_ANGLE] = 0.0
    return Batch(constants, state, history, batch.times[[first, last]])
