"""Where some break would topple the spacecraft, keep the stretch that could fit the observation.

No series can follow the spin axis across such a place, but the observation usually rules it out.
"""

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.prediction import Prediction, nodes
from polhode.core.quantity import Floats

_FAR_SIGMA = 10.0
_MOST_SPREAD = 0.02  # rad; a parameter that seems to do more has toppled the spacecraft


def narrowed(
    prediction: Prediction, rough: NDArray[np.bool_], observed: Floats, noise: Floats
) -> Floats:
    """`[case, piece, end]`: the spans, with each `rough` piece cut down, perhaps to nothing."""
    axes, effects = prediction.values[:, 0, :2], prediction.values[:, 1:, :2]
    spread = np.minimum(np.sqrt(np.sum(effects**2, axis=(1, 2))), _MOST_SPREAD)
    sigma = np.sqrt(noise[:, 0, 0] + noise[:, 1, 1])[:, None, None]
    # Between two nodes the axis may come nearer. The shorter step is the one without a jump.
    steps = np.linalg.norm(np.diff(axes, prepend=np.nan, append=np.nan), axis=1)
    slack = 2 * np.fmin(steps[..., :-1], steps[..., 1:])
    distance = np.linalg.norm(axes - observed[:, :2, None, None], axis=1)
    near = distance <= _FAR_SIGMA * (sigma + spread) + slack

    shares = np.r_[1.0, nodes(near.shape[-1]), 0.0]
    outer = np.where(near, shares[:-2], 0.0).max(axis=-1)
    inner = np.where(near, shares[2:], outer[..., None]).min(axis=-1)
    spans = prediction.spans_m
    windows = spans[..., :1] + np.diff(spans) * np.stack([inner, outer], axis=-1)
    return np.where(rough[..., None], windows, spans)
