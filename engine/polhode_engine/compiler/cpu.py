"""How many cases this processor works on at once."""

import os

from llvmlite import binding

from polhode_engine.compiler.errors import SettingError


def _lane_width() -> int:
    if chosen := os.environ.get("POLHODE_LANES"):
        if chosen not in {"2", "4", "8", "16"}:
            raise SettingError(f"POLHODE_LANES = {chosen}: must be 2, 4, 8 or 16")
        return int(chosen)
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return 4
    # Four lanes fill one AVX2 register or two NEON registers.
    return 8 if features.get("avx512f") else 4


WIDTH = _lane_width()
WIDE = max(WIDTH, 8)  # the lanes of a wide value, which may take several registers
