"""A propagation of trial values: it gives means and polhodes, and drops hopeless, costly cases."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from polhode.attitude import outputs, perturbed
from polhode.attitude.bodies import FUEL_USED, Bodies
from polhode.attitude.driver import Driver, time_reached
from polhode.attitude.legs import legs_of
from polhode.attitude.run import Run
from polhode.core.geometry import norm, times
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.fitting.context import FitContext
from polhode.fitting.prediction import polhodes_through
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.environment import Table, Tables
from polhode_engine.compiler.cpu import WIDTH

_MOST_PARTS = 16
_COSTLY_STEPS = 100_000  # direct ones, which take as long as months of averaging
_SPLIT_COST = 0.1  # of a direct step
_DIVERGENCE = 1.5  # times the measured spin rate, either way
_NEIGHBOURS = 5  # samples that set each limit, so that neither a spike nor the nutation narrows it
_DIVERGENT_SAMPLES = 3
_LEAD = 0.9  # of the best cheap trial's error over the same samples, to be worth the cost


def _diverges(spin: Floats, measured: Floats) -> Any:
    """Which cases have been far from the measured spin rate."""
    low = minimum_filter1d(np.nan_to_num(measured, nan=0.0), _NEIGHBOURS) / _DIVERGENCE
    high = maximum_filter1d(np.nan_to_num(measured, nan=np.inf), _NEIGHBOURS) * _DIVERGENCE
    return ((spin < low) | (spin > high)).sum(axis=1) >= _DIVERGENT_SAMPLES


def _lagging(spin: Floats, measured: Floats, rivals: Any) -> Any:
    """Which cases have not fitted clearly better so far than every rival."""
    errors = np.where(np.isnan(spin), np.inf, np.nancumsum(np.abs(spin - measured), axis=1))
    last = np.isfinite(spin).sum(axis=1) - 1
    best = errors[rivals].min(axis=0, initial=np.inf)[last]
    return (last >= _NEIGHBOURS) & (errors[np.arange(len(spin)), last] > _LEAD * best)


class _SharedDriver(Driver):
    """Shares each kernel call among threads, in parts that do not depend on how many there are."""

    def __init__(self, context: FitContext, bodies: Bodies) -> None:
        super().__init__(bodies)
        self._make, self._context = partial(Driver, bodies), context
        self._idle: list[Driver] = []  # each has its own workspace

    def _share(self, method: Callable[..., None], queue: Integers, size: int, *rest: Any) -> None:
        def run(first: int) -> None:
            try:
                driver = self._idle.pop()
            except IndexError:
                driver = self._make()
            method(driver, queue[first : first + size], *rest)
            self._idle.append(driver)

        self._context.run_kernels(run, range(0, len(queue), size))

    def average(self, queue: Integers, table: Table, end: float) -> None:
        self._share(Driver.average, queue, max(len(queue) // _MOST_PARTS, 1), table, end)

    def split(self, queue: Integers, tables: Tables) -> None:
        queue = queue[np.argsort(norm(self._bodies.progress[queue, progress.RATE :][:, :3]))]
        self._share(Driver.split, queue, WIDTH, tables)

    def integrate(self, queue: Integers, tables: Tables, method: str, on_lanes: bool) -> None:
        self._share(Driver.integrate, queue, WIDTH if on_lanes else 1, tables, method, on_lanes)


class TrialRun(Run):
    """A trial that spins down or tumbles is followed turn by turn, at many times the cost.

    It ends with `Status.NO_FIT` unless it is near `measured_rad_s`, and ahead of cheap trials.
    """

    checks_means = False  # a fit chooses between means and turns for itself
    measured_rad_s: Floats | None = None
    """The spin rate at each output time."""

    def share_among(self, context: FitContext) -> None:
        """Run the kernels on the fit's threads."""
        self._driver = _SharedDriver(context, self.bodies)

    def coarsen(self, case: int) -> None:
        """Step this case as a perturbed copy is stepped, so that it errs twice as much."""
        numbers = np.where(np.arange(self.bodies.count) == case, perturbed.COPIES, 0.0)
        for constants in self.bodies.constants, self.bodies.configurations:
            perturbed.vary(constants, numbers)

    def _report(self, resumable: bool = True) -> None:
        state = self.bodies.progress
        status = state[:, progress.STATUS]
        steps = state[:, progress.DIRECT_STEPS] + _SPLIT_COST * state[:, progress.SPLIT_STEPS]
        going = (status == Status.OK) & (time_reached(state) < self.bodies.times[-1])
        costly = going & (steps > _COSTLY_STEPS) & (state[:, progress.SWINGING] == 0.0)
        if self.measured_rad_s is not None and costly.any():
            spin = np.linalg.norm(self._rates(), axis=-1)
            cheap = (status == Status.OK) & ~going & (steps < _COSTLY_STEPS / 4)
            lagging = _lagging(spin, self.measured_rad_s, cheap)
            status[costly & (lagging | _diverges(spin, self.measured_rad_s))] = Status.NO_FIT
        super()._report(resumable)

    def averaging_depth(self) -> Floats:
        """Over how many of the spin and the orbit each case was averaged at its end."""
        state = self.bodies.progress
        return state[:, progress.AVERAGING] * (1 + state[:, progress.OVER_ORBIT])

    def _rates(self) -> Floats:
        return self.bodies.history[..., progress.RATE : progress.RATE + 3]

    def means(self) -> dict[str, Any]:
        """The motion as means over the nutation, also where it was integrated directly."""
        self.advance()
        averaged_s = self.bodies.history[..., progress.AVERAGED_TIME].copy()
        self.bodies.history[..., progress.AVERAGED_TIME] = 1.0
        motion = outputs.motion(self.bodies)
        motion["averaged_so_far_s"] = averaged_s
        return motion

    def polhodes(self, motion: dict[str, Any]) -> dict[str, Floats]:
        """The polhode through each recorded state. A slug that slips freely is no part of it."""
        bodies, rates = self.bodies, np.degrees(self._rates())
        legs = legs_of(bodies.history)
        constants = bodies.configurations[:, : layout.PANELS][legs]
        moments = constants[..., layout.INERTIA : layout.INERTIA + 3]
        axes = constants[..., layout.AXES : layout.AXES + 9].reshape(*legs.shape, 3, 3)
        # A steady spin may have had its booms free, and is then recorded in body axes.
        swinging = bodies.history[..., [progress.SWINGING]] == 1.0
        moments = np.where(swinging, motion["principal_moments_kg_m2"][:, None], moments)
        axes = np.where(swinging[..., None], motion["principal_axes"][:, None], axes)
        momentum = np.linalg.norm(motion["momentum_n_m_s"], axis=-1)
        free = constants[..., layout.RELAXATION] * moments[..., 1] < momentum
        moments = moments - (free * constants[..., layout.SLUG])[..., None]
        found = polhodes_through(np.where(swinging, times(axes, rates), rates), moments, axes)
        # Once fuel is used, such a spin is no longer about the initial axes.
        moved = swinging & (bodies.expended_by_leg[:, [FUEL_USED]][legs] > 0.0)
        return {
            name: np.where(moved, rates if name == "along" else 0.0, values)
            for name, values in found.items()
        }
