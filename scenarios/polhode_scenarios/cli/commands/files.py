"""The commands that write and read other programs' files."""

import enum
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import polhode_scenarios
from polhode import formats
from polhode.core.errors import InputError
from polhode_scenarios.cli.commands.declaring import (
    Overwrite,
    ResultPath,
    command,
    output_option,
)
from polhode_scenarios.cli.console import (
    print_as_file,
    print_message,
    print_output,
)


class Format(enum.StrEnum):
    CSV = "csv"
    AEM = "aem"


def _format_of(output: Path | None) -> Format:
    suffix = output.suffix.lower()[1:] if output else ""
    if suffix not in (*Format, "", "txt"):
        raise InputError(f"= {str(output)!r}: end it in .csv or .aem, or give --format", "--output")
    return Format.AEM if suffix == Format.AEM else Format.CSV


@command("""Examples:

\b
  polhode export mms-boom-break.h5
  polhode export spin.h5 -o rates.csv --dataset rate_deg_s --case 3
  polhode export spin.h5 -o spin.aem --epoch 2018-02-03T05:03:00Z
""")
def export(
    result: ResultPath,
    output: Annotated[
        Path | None,
        output_option(
            "FILE",
            "The file to write, or - for standard output. "
            "By default, the result's name with .csv or .aem.",
        ),
    ] = None,
    form: Annotated[
        Format | None,
        Option(
            "--format",
            metavar="csv|aem",
            case_sensitive=False,
            help="The format to write. By default, it follows the suffix of the output.",
        ),
    ] = None,
    case: Annotated[int | None, Option(metavar="N", help="Export only this case.")] = None,
    datasets: Annotated[
        list[str] | None,
        Option(
            "--dataset", metavar="NAME", help="Write only this dataset to the CSV. Can be repeated."
        ),
    ] = None,
    along: Annotated[
        str | None,
        Option(
            metavar="AXIS",
            help="The axis that the rows of the CSV run along. "
            "By default, time_s if the result has it, and otherwise case.",
        ),
    ] = None,
    epoch: Annotated[
        str | None,
        Option(metavar="DATE", help="The date and time of the start, if the scenario gave none."),
    ] = None,
    object_name: Annotated[
        str | None,
        Option(metavar="NAME", help="The AEM's OBJECT_NAME. By default, the result's name."),
    ] = None,
    object_id: Annotated[
        str | None, Option(metavar="ID", help="The AEM's OBJECT_ID, such as 2018-016A.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result as CSV, or one case's attitude as a CCSDS AEM."""
    from polhode_scenarios.views.export.table import export_csv

    stored = polhode_scenarios.open_result(result)
    form = form or _format_of(output)
    output = output or Path(result.with_suffix(f".{form}").name)
    unused = {"--dataset": datasets, "--along": along}
    if form == Format.CSV:
        unused = {"--object-name": object_name, "--object-id": object_id}
    if option := next((option for option, value in unused.items() if value), None):
        raise InputError(f"does not apply to {form.name}", option)
    piped = str(output) == "-"
    if piped:
        print_as_file()
    to = sys.stdout if piped else output
    if form == Format.CSV:
        write = partial(export_csv, datasets=datasets or (), along=along)
    else:
        from polhode_scenarios.views.export.attitude import export_aem  # loads SciPy

        write = partial(export_aem, object_name=object_name, object_id=object_id)
    rows = write(stored, to, case=case, epoch=epoch, overwrite=overwrite)
    if not piped:
        print_message(f"wrote {rows:,} {'row' if rows == 1 else 'rows'} to {output}")


@command("""Examples:

\b
  polhode inspect tricom1r.tle
  polhode inspect beacons.csv
  polhode inspect igs18360.sp3.gz brdc2800.15n
""")
def inspect(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="The files to read, which may be compressed.")
    ],
) -> None:
    """Describe what a data file holds.

    It reads TLE, OMM, OEM, AEM, SP3, RINEX, almanac, MMS, space weather and mesh files, and
    recognises the format from the content. It reads the whole file, so it also reports damage.
    For a table of telemetry, it suggests the mapping of columns that a fit needs.
    """
    for number, path in enumerate(files):
        description = formats.inspect(path)
        if number:
            print_output("")
        print_output(f"{path}\n{description}" if len(files) > 1 else str(description))
