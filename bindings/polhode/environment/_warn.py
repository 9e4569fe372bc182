"""Warnings for the user, each given once however many cases meet it."""

import functools
import logging


@functools.lru_cache(maxsize=1024)
def warn_once(message: str) -> None:
    """Log `message` unless this process already has."""
    logging.getLogger("polhode").warning(message)
