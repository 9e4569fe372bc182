"""Limits, set well above real use, that refuse a mistyped size before any work is done."""

from polhode.core.errors import InputError

MAX_CASES = 10**9
MAX_CASE_BYTES = 4 * 10**9
"""One case's output, which must fit in memory unless it is computed in windows."""
MAX_RESULT_BYTES = 10**13
MAX_SCENARIO_BYTES = 16 * 10**6
MAX_SHIPPED_BYTES = 2 * 10**9
"""All the input files that are sent to a cluster's workers."""
MAX_EXTENDS_DEPTH = 16
MAX_NESTING = 32
MAX_WORKERS = 1024


def size_text(size: float) -> str:
    """A number of bytes, as `1.2 GB`."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5 or unit == "TB":
            break
        size /= 1000
    return f"{size:.3g} {unit}"


def require_size(size: float, limit: float, what: str, remedy: str) -> None:
    if not size <= limit:
        raise InputError(
            f"{what} would take {size_text(size)}, but the limit is {size_text(limit)}; {remedy}"
        )


def require_result_size(size: float) -> None:
    remedy = "run fewer cases, or store fewer datasets with [output]"
    require_size(size, MAX_RESULT_BYTES, "the result", remedy)
