"""`polhode inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from polhode import formats
from polhode_scenarios.cli.console import print_output

EXAMPLES = """Examples:

\b
  polhode inspect tricom1r.tle
  polhode inspect beacons.csv
  polhode inspect igs18360.sp3.gz brdc2800.15n
"""


def inspect(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Packed or not.")],
) -> None:
    """Say what a TLE, OMM, OEM, AEM, SP3, RINEX, almanac, MMS, weather or mesh file holds.

    The format is told from the content. The whole file is read, so damage is reported too.
    For a table of telemetry, it suggests the mapping that a fit needs.
    """
    for number, path in enumerate(files):
        description = formats.inspect(path)
        if number:
            print_output("")
        print_output(f"{path}\n{description}" if len(files) > 1 else str(description))
