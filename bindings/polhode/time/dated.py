"""The base of records that hold instants."""

import dataclasses
from typing import Any

from polhode.core.errors import InputError
from polhode.time.instant import Instant


class Dated:
    """A dataclass whose `Instant` fields take any kind of time."""

    def __post_init__(self: Any) -> None:
        for field in dataclasses.fields(self):
            given = getattr(self, field.name)
            if field.type in (Instant, Instant | None) and given is not None:
                try:
                    object.__setattr__(self, field.name, Instant(given))
                except InputError as error:
                    raise InputError(error.problem, field.name) from None
