"""`polhode run`."""

import os
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import polhode_scenarios
from polhode_scenarios.cli.console import print_output, progress_shown
from polhode_scenarios.cli.options import Overwrite, Settings, output_option
from polhode_scenarios.scenario.limits import size_text

EXAMPLES = """Examples:

\b
  polhode run mms-boom-break
  polhode run mine.toml -o half.h5 --set spacecraft.fuel_fraction=0.5
  polhode run mms-boom-break --case 17
  polhode run half.h5 -o again.h5
  polhode run mine.toml --scheduler tcp://head-node:8786
"""


def run(
    scenario: Annotated[
        str,
        Argument(
            metavar="SCENARIO", help="A TOML file, a built-in name, or a result to run again."
        ),
    ],
    output: Annotated[
        Path | None, output_option("RESULT.h5", "By default, the scenario's name with .h5.")
    ] = None,
    settings: Settings = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Threads. By default, one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Compute on this Dask scheduler's workers.")
    ] = None,
    overwrite: Overwrite = False,
    case: Annotated[
        int | None, Option(metavar="N", help="Run only this case, with every output.")
    ] = None,
    chunk_cases: Annotated[
        int | None, Option(metavar="N", help="Cases in each chunk of work.")
    ] = None,
) -> None:
    """Run a scenario into an HDF5 file.

    If the run is stopped, the same command carries on from what was finished.
    """
    from polhode_scenarios.scenario.document import parse_override

    start = time.monotonic()
    with progress_shown() as progress:
        result = polhode_scenarios.run(
            scenario,
            output,
            overrides=dict(map(parse_override, settings or ())),
            workers=workers,
            client=scheduler,
            overwrite=overwrite,
            case=case,
            chunk_cases=chunk_cases,
            progress=progress,
        )
    print_output(result.summary())
    size, elapsed = size_text(os.path.getsize(result.path)), time.monotonic() - start
    print_output(f"Wrote {output or result.path.name} ({size}) in {elapsed:.1f} s")
