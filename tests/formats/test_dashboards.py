"""Tables as dashboards, databases and mission design programs export them."""

import tomllib

import numpy as np
import pytest

from polhode import Fit, InputError, formats
from polhode.time.instants import parse_time

FIRST, SECOND = "2024-03-14 10:00:00", "2024-03-14 10:00:02"
RATES = [[3.003, -0.5, 20.013], [2.821, 1.015, 20.007]]
LONG = [
    (time, axis, rates[index])
    for index, axis in enumerate("xyz")
    for time, rates in zip((FIRST, SECOND), RATES, strict=True)
]
EXPORTS = {
    "units in cells": f'"Time","Gyro X","Gyro Y","Gyro Z"\n{FIRST},3.003 °/s,-0.5°/s,20.013 °/s\n'
    f"{SECOND},2.821 °/s,3654 deg/h,20.007 °/s\n",
    "undefined": "Time,wx_deg_s,wy_deg_s,wz_deg_s\n2024-03-14 09:59:59,undefined,null,undefined\n"
    f"{FIRST},3.003,-0.5,20.013\n{SECOND},2.821,1.015,20.007\n",
    "a row of units": "time;gyro_x;gyro_y;gyro_z\nGPS;[deg/s];[deg/s];[deg/s]\n"
    "2024-03-14 10:00:18;3,003;-0,5;20,013\n2024-03-14 10:00:20;2,821;1,015;20,007\n",
    "InfluxDB": "#datatype,string,long,dateTime:RFC3339,double,string,string\n"
    ",result,table,_time,_value,_field,_measurement\n"
    + "".join(f",,0,{time}Z,{value},w{axis}_deg_s,adcs\n" for time, axis, value in LONG),
    "long, with units": "time,channel,value,unit\n"
    + "".join(f"{time},gyro_{axis},{value},deg/s\n" for time, axis, value in LONG),
    "STK": "                    20 Mar 2024 08:00:00\nSatellite-Sat:  Body Rates\n\n\n"
    "       Time (UTCG)          wx (deg/sec)    wy (deg/sec)    wz (deg/sec)\n"
    "------------------------    ------------    ------------    ------------\n"
    "14 Mar 2024 10:00:00.000           3.003          -0.500          20.013\n"
    "14 Mar 2024 10:00:02.000           2.821           1.015          20.007\n",
    "GMAT": "Sat.TAIGregorian           Sat.wx_deg_s   Sat.wy_deg_s   Sat.wz_deg_s\n".replace(
        "Sat.w", "w"
    )
    + "14 Mar 2024 10:00:37.000   3.003   -0.5   20.013\n"
    "14 Mar 2024 10:00:39.000   2.821   1.015   20.007\n",
}


def saved(tmp_path, text):
    (path := tmp_path / "export.csv").write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_loads_as_it_is_and_by_the_mapping_that_inspect_suggests(tmp_path, name):
    path = saved(tmp_path, EXPORTS[name])
    suggested = tomllib.loads("\n".join(formats.inspect(path).advice))["fit"]["telemetry"]
    assert "gyro" in suggested[0]
    for telemetry in path, suggested:
        fit = Fit(telemetry=telemetry, parameters={"propagate.rate_deg_s": {"bounds": [-1, 1]}})
        data = fit.measurements(parse_time(FIRST), 10.0)
        assert data.time_s.tolist() == [0, 2]
        assert data.values == pytest.approx(np.array(RATES))


@pytest.mark.parametrize("read", [formats.read_gyro, formats.inspect])
@pytest.mark.parametrize(
    ("row", "problem"),
    [
        (f"{FIRST},#DIV/0!,2,3", "line 2: wx_deg_s = '#DIV/0!'"),
        (f"{FIRST},1 nT,2,3", "line 2: wx_deg_s = '1 nT': 'nT' is not a unit of this column"),
        (",s,s,s", "line 2: is a row of units, but 's' under wx_deg_s"),
    ],
)
def test_the_reader_and_inspect_name_the_same_fault(tmp_path, read, row, problem):
    with pytest.raises(InputError, match=problem):
        read(saved(tmp_path, f"time,wx_deg_s,wy_deg_s,wz_deg_s\n{row}\n{SECOND},1,2,3\n"))
