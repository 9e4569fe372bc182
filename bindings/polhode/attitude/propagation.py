"""`propagate`: the spin of one spacecraft, or of arrays of them, over any span."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.attitude.environments import require_environment
from polhode.attitude.history import SpinHistory
from polhode.attitude.settings import Propagation
from polhode.attitude.shape_outputs import with_shape
from polhode.attitude.survey import SurveyedRun
from polhode.attitude.table_store import TableStore
from polhode.core.errors import InputError
from polhode.core.keys import with_values
from polhode.core.model import case_count, require_kind
from polhode.core.monitor import Monitor
from polhode.core.result import keeping_warnings
from polhode.core.warn import warn_once
from polhode.core.windows import joined
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.mass.checks import check_plausible
from polhode.spacecraft import Spacecraft

_WINDOWS_TO_RECORD = 16  # what is recorded reads the environment's tables a second time


@keeping_warnings
def propagate(
    spacecraft: Spacecraft,
    settings: Propagation,
    orbit: Orbit | None = None,
    atmosphere: Atmosphere | None = None,
    *,
    datasets: Collection[str] | None = None,
    values: Mapping[str, ArrayLike] | None = None,
    monitor: Monitor | None = None,
) -> SpinHistory:
    """Follow the rotation of a spacecraft, with its damper and booms, under the chosen torques.

    An impossible case among possible ones gets `Status.OUT_OF_RANGE`, and a warning says why.

    Args:
        spacecraft: Needs mass properties, and whatever the torques act on.
        settings: The initial state, the span, the torques and the events.
        orbit: Needed by every torque.
        atmosphere: Needed by the aerodynamic torques, and by an orbit that decays.
        datasets: Compute only these, with `status`, `end_time_s` and the labels. The rest are None.
        values: A value for each case by a scenario's keys, such as `spacecraft.fuel_fraction`.
            Unlike arrays in the inputs themselves, they may make some cases impossible.
        monitor: Hears of progress, and may stop the run or resume it.

    Raises:
        InputError: Something that a torque needs is missing, the span outruns an input file, or
            no case is possible.
    """
    require_kind("spacecraft", spacecraft, Spacecraft)
    require_kind("settings", settings, Propagation)
    require_environment(orbit, atmosphere, needed=False)
    given: dict[str, Any] = {
        "spacecraft": spacecraft,
        "propagate": settings,
        "orbit": orbit,
        "atmosphere": atmosphere,
    }
    values = {key: np.array(value) for key, value in (values or {}).items()}
    inputs, columns, refused = given, values, None
    store = TableStore(windows=_WINDOWS_TO_RECORD if settings.record else 1)
    while True:
        try:
            tables = with_values(inputs, columns) if columns else inputs
            history = _history(tables, store, monitor, datasets, refused)
            break
        except InputError as error:
            if error.cases is None:
                raise
            lengths = [len(column) for column in values.values() if np.ndim(column)]
            count = max(lengths, default=case_count(*given.values()))
            before = np.zeros(count or 1, bool) if refused is None else refused
            if error.cases.shape != before.shape:
                raise
            refused = before | error.cases
            if refused.all() or (refused == before).all():
                raise
            warn_once(f"{error}; such a case is out of range")
            # A possible case stands in for each of them, and is not started.
            cases = np.where(refused, refused.argmin(), np.arange(len(refused)))
            inputs = {name: table and table.select(cases) for name, table in given.items()}
            columns = {k: np.asarray(v)[cases] if np.ndim(v) else v for k, v in values.items()}
    if refused is not None:
        history, tables = history.without(refused), with_values(given, values, validate=False)
    return history.with_inputs("propagate", tables)


def _history(
    tables: dict[str, Any],
    store: TableStore,
    monitor: Monitor | None,
    datasets: Collection[str] | None,
    refused: NDArray[np.bool_] | None,
) -> SpinHistory:
    spacecraft, settings, orbit, air = tables.values()

    def compute(asking: Monitor) -> SpinHistory:
        run = SurveyedRun(
            spacecraft, settings, orbit, air, store, asking, datasets=datasets, refused=refused
        )
        check_plausible(
            spacecraft, run.bodies.mass, propagate=settings, orbit=orbit, atmosphere=air
        )
        return run.finish()

    cases = case_count(*tables.values()) or 1
    history = joined(compute, settings.output_count, cases, monitor or Monitor())
    return with_shape(history, spacecraft, settings, datasets)
