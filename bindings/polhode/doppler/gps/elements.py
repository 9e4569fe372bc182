"""GPS orbits from TLEs: good enough to simulate with, and far too coarse for real Doppler."""

import re
from collections.abc import Sequence

import numpy as np

from polhode.core.quantity import Floats
from polhode.doppler.gps.base import STATE_SIZE, Constellation, in_gcrs, nearest
from polhode.formats.elements.element_set import ElementSet
from polhode.time.instants import Instants, julian_date

OLDEST = np.timedelta64(30, "D")


def _name(elements: ElementSet) -> str:
    """G13 if the name line gives the PRN, as CelesTrak's do; else the catalogue number."""
    found = re.search(r"PRN\s*(\d\d?)\b", elements.name, re.IGNORECASE)
    return f"G{int(found[1]):02}" if found else str(elements.catalog_number or elements.label)


class ElementConstellation(Constellation):
    """Each satellite's nearest element set, through SGP4. The clocks are taken as perfect."""

    coarse = True

    def __init__(self, sets: Sequence[ElementSet]) -> None:
        self._sets: dict[str, list[ElementSet]] = {}
        for elements in sorted(sets, key=lambda elements: elements.epoch):
            self._sets.setdefault(_name(elements), []).append(elements)
        self.names = tuple(sorted(self._sets))

    def states(self, instants: Instants) -> Floats:
        day, fraction = julian_date(instants, "UTC")
        states = np.full((len(instants), len(self.names), STATE_SIZE), np.nan)
        for column, name in enumerate(self.names):
            epochs = Instants([elements.epoch for elements in self._sets[name]])
            choice = nearest(epochs, instants)
            fresh = np.abs(instants - epochs[choice]) <= OLDEST
            for chosen in np.unique(choice[fresh]):
                these = np.flatnonzero(fresh & (choice == chosen))
                satrec = self._sets[name][chosen].satrec()
                fault, position, velocity = satrec.sgp4_array(day[these], fraction[these])
                found = np.column_stack([1e3 * position, 1e3 * velocity, np.zeros(len(these))])
                states[these[fault == 0], column] = found[fault == 0]
        return in_gcrs("TEME", instants, states)
