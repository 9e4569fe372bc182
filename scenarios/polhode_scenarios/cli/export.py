"""`polhode export`."""

import enum
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import polhode_scenarios
from polhode.core.errors import InputError
from polhode_scenarios.cli.console import print_as_file, print_message
from polhode_scenarios.cli.options import Overwrite, ResultPath, output_option

EXAMPLES = """Examples:

\b
  polhode export mms-boom-break.h5
  polhode export spin.h5 -o rates.csv --dataset rate_deg_s --case 3
  polhode export spin.h5 -o spin.aem --epoch 2018-02-03T05:03:00Z
"""


class Format(enum.StrEnum):
    CSV = "csv"
    AEM = "aem"


def _format_of(output: Path | None) -> Format:
    suffix = output.suffix.lower()[1:] if output else ""
    if suffix not in (*Format, "", "txt"):
        raise InputError(f"= {str(output)!r}: end it in .csv or .aem, or give --format", "--output")
    return Format.AEM if suffix == Format.AEM else Format.CSV


def export(
    result: ResultPath,
    output: Annotated[
        Path | None,
        output_option(
            "FILE", "By default, the result's name with .csv or .aem; - is standard output."
        ),
    ] = None,
    form: Annotated[
        Format | None,
        Option("--format", case_sensitive=False, help="By default, from the output's suffix."),
    ] = None,
    case: Annotated[int | None, Option(metavar="N", help="Export only this case.")] = None,
    datasets: Annotated[
        list[str] | None,
        Option("--dataset", metavar="NAME", help="CSV: keep only this dataset; repeatable."),
    ] = None,
    along: Annotated[
        str | None,
        Option(metavar="AXIS", help="CSV: the axis of the rows. By default time_s, else case."),
    ] = None,
    epoch: Annotated[
        str | None, Option(metavar="DATE", help="The start, if the scenario gave none.")
    ] = None,
    object_name: Annotated[
        str | None, Option(metavar="NAME", help="AEM: by default, the result's name.")
    ] = None,
    object_id: Annotated[
        str | None, Option(metavar="ID", help="AEM: the international designator.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result as CSV, or one case's attitude as a CCSDS AEM."""
    from polhode_scenarios.views.export.attitude import export_aem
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
        rows = export_csv(
            stored,
            to,
            datasets=datasets or (),
            along=along,
            case=case,
            epoch=epoch,
            overwrite=overwrite,
        )
    else:
        rows = export_aem(
            stored,
            to,
            case=case,
            epoch=epoch,
            object_name=object_name,
            object_id=object_id,
            overwrite=overwrite,
        )
    if not piped:
        print_message(f"wrote {rows:,} {'row' if rows == 1 else 'rows'} to {output}")
