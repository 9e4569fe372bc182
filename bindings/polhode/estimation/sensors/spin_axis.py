"""The right ascension and declination of the angular momentum. Either may come alone."""

import numpy as np

from polhode.core.geometry import sky_angles_deg
from polhode.core.quantity import Floats
from polhode.estimation.sensors.base import DEGREES, Observable, Sensor, sigma_spellings, spellings


def _difference(measured: Floats, predicted: Floats) -> Floats:
    """The arc between two directions, split into east and north, which holds at a pole too."""
    ra, dec = np.radians(np.moveaxis(measured, -1, 0))
    model_ra, model_dec = np.radians(np.moveaxis(predicted, -1, 0))
    gap = (ra - model_ra + np.pi) % (2 * np.pi) - np.pi
    east, level = np.cos(model_dec) * np.sin(gap), np.cos(model_dec) * np.cos(gap)
    north = np.sin(dec) * level - np.cos(dec) * np.sin(model_dec)
    sine, cosine = np.hypot(east, north), np.cos(dec) * level + np.sin(dec) * np.sin(model_dec)
    arc = np.stack([east, north]) * np.arctan2(sine, cosine) / np.maximum(sine, 1e-300)
    # For one angle alone, take the data's cos(dec): the model's would reward nearing a pole.
    known = dec[np.isfinite(dec)]
    alone = np.stack([gap * np.cos(np.median(known) if known.size else 0.0), dec - model_dec])
    return np.degrees(np.moveaxis(np.where(np.isnan(arc), alone, arc), 0, -1))


def _angle(stem: str, keywords: str, limit_deg: float, **more_units: float) -> Observable:
    return Observable(
        DEGREES | more_units,
        spellings(DEGREES, stem),
        sigma_spellings(DEGREES, stem),
        keywords,
        impossible=lambda angle: np.abs(angle[:, 0]) > limit_deg + 1e-3,
        bounded=True,
    )


SPIN_AXIS = Sensor(
    "axis",
    ("ra_deg", "dec_deg"),
    {
        "ra": _angle("ra", r"ra|alpha|ascension", 360.0, h=15.0),
        "dec": _angle("dec", r"decl?|de|delta|declination", 90.0),
    },
    predict=lambda motion: np.stack(sky_angles_deg(motion["momentum_n_m_s"]), axis=-1),
    difference=_difference,
)
