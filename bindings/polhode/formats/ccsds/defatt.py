"""MMS definitive attitude (DEFATT): an AEM's header over rows of the mission's own design."""

from collections import Counter

import numpy as np

from polhode.formats.ccsds.aem import attitude_segments
from polhode.formats.ccsds.message import read_kvn
from polhode.formats.description import Description
from polhode.formats.segments import AttitudeSegment, describe_segments
from polhode.formats.text import FilePath

# After the time: TAI seconds, the quaternion, the body rate, ten angles that follow from
# those, the nutation angle and a quality flag.
_WIDTHS = (20,)
_QUATERNION_AND_RATE = slice(1, 8)


def read(path: FilePath) -> list[AttitudeSegment]:
    segments: list[AttitudeSegment] = []
    for raw in read_kvn(path, "AEM", open_ended=True):
        times, values = raw.parse(_WIDTHS, _QUATERNION_AND_RATE)
        quality = np.array([row.rsplit(maxsplit=1)[1][:8].upper() for row in raw.rows])
        segments += attitude_segments(raw, "QUATERNION/ANGVEL", times, values, quality)
    return segments


def describe(path: FilePath) -> Description:
    segments = read(path)
    flags = Counter(flag for s in segments if s.quality is not None for flag in s.quality.tolist())
    details = {
        "body frame": segments[0].body_frame,
        "quality": ", ".join(f"{count} {flag}" for flag, count in flags.most_common()),
    }
    return describe_segments("MMS DEFATT", segments, details)
