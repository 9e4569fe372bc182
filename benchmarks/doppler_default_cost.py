"""Print the best processor seconds of the default Doppler filter, in memory and on RINEX files.

It uses only what commit 981c335 has too, so that one script times both trees.
"""

import json
import sys
import tempfile
import time
import timeit
from pathlib import Path

import polhode
from polhode_scenarios.execution.plan import load


def best_seconds(function, rounds):
    function()
    return min(timeit.repeat(function, timer=time.process_time, repeat=rounds, number=1))


def main(hours):
    tables = load("mms-doppler", {"doppler.simulation.duration_s": 3600 * hours}).scenario
    craft = polhode.Spacecraft(antennas_m=tables.spacecraft.antennas_m)
    data = polhode.simulate_doppler(craft, tables.doppler, orbit=tables.orbit)
    doppler = polhode.Doppler(noise=1e-9)
    memory_s = best_seconds(lambda: polhode.estimate_cm(craft, doppler, measurements=data), 30)

    keys = {"simulation.duration_s": 300 * hours, "measurement_model": "precise"}
    with tempfile.TemporaryDirectory() as name:
        folder, flown = Path(name), tables.doppler.with_values(keys)
        polhode.write_simulated_doppler(folder, craft, flown, orbit=tables.orbit, form="rinex")
        files = {"observations": sorted(folder.glob("*.rnx")), "gps": folder / "gps.sp3"}
        doppler = doppler.replace(**files, attitude=folder / "attitude.aem")
        orbit = polhode.EphemerisOrbit(file=folder / "orbit.oem")
        files_s = best_seconds(lambda: polhode.estimate_cm(craft, doppler, orbit=orbit), 3)
    print(json.dumps({"tree": polhode.__file__, "in memory": memory_s, "on RINEX files": files_s}))


if __name__ == "__main__":
    main(float(sys.argv[1]))
