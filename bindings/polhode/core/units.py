"""The unit that a key ends in, and the unit that suits a span of time."""

from polhode.core.keys import split_key

_SUFFIXES = {  # longer ones first
    "n_m_s": "N m s",
    "kg_m2": "kg m2",
    "kg_m3": "kg/m3",
    "kg_m": "kg/m",
    "a_m2": "A m2",
    "s_m4": "S m4",
    "n_m": "N m",
    "deg_s": "deg/s",
    "rad_s": "rad/s",
    "km_s": "km/s",
    "m_s2": "m/s2",
    "m_s": "m/s",
    "days": "day",
    "hz": "Hz",
    "db": "dB",
    "nt": "nT",
    "j": "J",
    "k": "K",
    "t": "T",
} | {unit: unit for unit in ("deg", "rad", "rpm", "sfu", "kg", "km", "m3", "m2", "m", "s")}
_TIME_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))


def units_of(key: str) -> str:
    """The unit of a dotted key, or of the table that holds it, as in `antennas_m.a1`."""
    names = [step for step in split_key(key) if isinstance(step, str)]
    for name in reversed(names[-2:]):
        for suffix, unit in _SUFFIXES.items():
            if name.endswith(f"_{suffix}"):
                return unit
    return "1"


def time_unit(span_s: float) -> tuple[str, float]:
    """The largest unit of which the span holds three, and its length in seconds."""
    return next((unit for unit in _TIME_UNITS if span_s >= 3 * unit[1]), ("s", 1.0))


def format_duration(seconds: float) -> str:
    """A duration to four digits, in the unit that suits it."""
    unit, size = time_unit(seconds)
    return f"{float(f'{seconds / size:.4g}'):g} {unit}"  # 20000 days, not 2e+04
