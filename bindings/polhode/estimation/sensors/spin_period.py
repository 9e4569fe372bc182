"""The time of one turn against the stars, as from a light curve."""

import numpy as np

from polhode.estimation.sensors.base import Observable, Sensor, sigma_spellings, spellings
from polhode.formats.tables.units import SECONDS

_PERIOD = Observable(
    SECONDS,
    spellings(SECONDS, "spin_period", "period"),
    sigma_spellings(SECONDS, "spin_period", "period"),
    keywords=r"periode?",
    impossible=lambda period: period[:, 0] <= 0,
)
SPIN_PERIOD = Sensor(
    "spin_period",
    ("spin_period_s",),
    {"spin_period": _PERIOD},
    predict=lambda motion: 360.0 / np.maximum(motion["spin_rate_deg_s"][..., None], 1e-12),
    spin_deg_s=lambda period: 360.0 / period[:, 0],
)
