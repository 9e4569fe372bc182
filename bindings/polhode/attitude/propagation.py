"""`propagate`: the spin of one spacecraft, or of arrays of them, over any span."""

from polhode.attitude.free_booms.run import FreeBoomRun
from polhode.attitude.history import SpinHistory
from polhode.attitude.run import Run
from polhode.attitude.settings import Propagation
from polhode.attitude.shape_outputs import with_shape
from polhode.attitude.table_store import TableStore
from polhode.core.model import require_kind
from polhode.core.monitor import Monitor
from polhode.core.result import keeping_warnings
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.mass.checks import check_plausible
from polhode.spacecraft import Spacecraft


@keeping_warnings
def propagate(
    spacecraft: Spacecraft,
    settings: Propagation,
    orbit: Orbit | None = None,
    atmosphere: Atmosphere | None = None,
    *,
    monitor: Monitor | None = None,
) -> SpinHistory:
    """Follow the rotation of a spacecraft with a slug damper, under the chosen torques.

    Booms stay in their equilibrium throughout, unless `settings.booms` is "free".

    Args:
        spacecraft: Needs mass properties, and whatever the torques act on.
        settings: The initial state, the span and the torques.
        orbit: Needed by every torque.
        atmosphere: Needed by the aerodynamic torques, and by an orbit that decays.
        monitor: Hears of progress, and may stop the run or resume it.

    Raises:
        InputError: Something that a torque needs is missing, or the span outruns an input file.
    """
    require_kind("spacecraft", spacecraft, Spacecraft)
    require_kind("settings", settings, Propagation)
    kind = FreeBoomRun if settings.booms == "free" else Run
    run = kind(spacecraft, settings, orbit, atmosphere, TableStore(windows=1), monitor)
    check_plausible(spacecraft, propagate=settings, orbit=orbit, atmosphere=atmosphere)
    tables = {"spacecraft": spacecraft, "propagate": settings}
    return with_shape(run.finish(), spacecraft, settings).with_inputs(
        "propagate", tables | {"orbit": orbit, "atmosphere": atmosphere}
    )
