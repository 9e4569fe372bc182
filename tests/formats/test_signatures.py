import pytest

from polhode import InputError, formats
from polhode.doppler.gps import load_constellation
from polhode.doppler.observations import read_observations
from polhode.doppler.settings import Doppler
from polhode.formats.tables.table import Table
from polhode_scenarios.cli.app import invoke


def rinex(start, label="RINEX VERSION / TYPE", width=60):
    return f"{start:{width}}{label}\n{'':{width}}END OF HEADER\n"


CLOCK_REFERENCE = "     1 2021  1  1  0  0  0.000000 2021  1  1  0  5  0.000000# OF CLK REF\n"
STARTS = [  # made-up beginnings
    ("RINEX clock", rinex("     3.00           C                   G") + CLOCK_REFERENCE),
    ("RINEX clock", rinex("3.04                 C                    M", width=65)),
    ("RINEX clock", rinex("     2.00           CLOCK DATA")),
    ("RINEX meteorological", rinex("     2.11           METEOROLOGICAL DATA")),
    ("RINEX GLONASS navigation", rinex("     2.01           GLONASS NAV DATA")),
    ("RINEX SBAS navigation", rinex("     2.11           H: GEO NAV MSG DATA")),
    ("RINEX 2 navigation of", rinex("     2.12           N: GNSS NAV DATA    E: GALILEO")),
    ("RINEX DORIS", rinex("     3.00           O                   D")),
    ("IONEX", rinex("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE")),
    ("SINEX", "%=SNX 2.02 ABC 21:001:00000 ABC 21:001:00000 21:002:00000 P 00003 2 S\n"),
    ("SINEX", "%=BIA 1.00 ABC 2021:001:00000 ABC 2021:001:00000 2021:002:00000 A 00000001\n"),
    ("ILRS CPF", "H1 CPF  2  ABC 2021  1  1  0   1  1 lares\n10 0 59215 0.0 0 1.0 2.0 3.0\n"),
    *(
        (f"CCSDS {kind}", text)
        for kind in ("OPM", "APM", "TDM", "CDM")
        for text in (
            f"CCSDS_{kind}_VERS = 2.0\nORIGINATOR = TEST\n",
            f'<?xml version="1.0"?>\n<{kind.lower()} version="2.0"><body/></{kind.lower()}>',
        )
    ),
]
READERS = [
    formats.inspect,
    formats.read_attitude,
    formats.read_elements,
    formats.read_ephemeris,
    formats.read_rinex_navigation,
    formats.read_rinex_observations,
    formats.read_sp3,
    formats.read_space_weather,
    Table,
    lambda path: Table(path, ["time", "utc"]),
    lambda path: load_constellation([path]),
    lambda path: next(read_observations(Doppler(observations=[path], noise=1e-10), ["a1"])),
]


@pytest.mark.parametrize(("name", "text"), STARTS, ids=[name for name, _ in STARTS])
def test_every_reader_names_a_format_that_none_reads(saved, capsys, name, text):
    path = saved(text.replace("\n", "\r\n").encode("utf-8-sig"))
    for read in READERS:
        with pytest.raises(InputError, match=f"its format is {name}.*does not read"):
            read(path)
    for verb in ("inspect", "run"):
        assert invoke([verb, str(path)]) == 2
        assert f"its format is {name}" in capsys.readouterr().err


def test_a_message_given_as_a_table_is_named(saved):
    with pytest.raises(InputError, match="its format is AEM; expected a table"):
        Table(saved("CCSDS_AEM_VERS = 2.0\nMETA_START\n"), ["time"])


def test_a_binary_file_is_refused(saved):
    with pytest.raises(InputError, match="binary or damaged"):
        formats.inspect(saved(b"DAF/SPK " + bytes(100)))
