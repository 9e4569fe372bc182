"""`polhode show`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import polhode_scenarios
from polhode_scenarios.cli.console import print_as_file, print_output

EXAMPLES = """Examples:

\b
  polhode show mms-boom-break.h5
  polhode show mms-boom-break.h5 --scenario > again.toml
"""


def show(
    result: Annotated[Path, Argument(metavar="RESULT.h5", help="A result, finished or not.")],
    scenario: Annotated[
        bool, Option("--scenario", help="Print the resolved scenario instead.")
    ] = False,
) -> None:
    """Summarise a result: percentiles, failures and drivers."""
    from polhode_scenarios.store.unfinished import SUFFIX, Unfinished

    if scenario:
        print_as_file()
    if result.suffix == SUFFIX:
        result = result.with_suffix("")
    unfinished = Unfinished(result)
    if unfinished.folder.is_dir() and not result.exists():
        print_output((scenario and unfinished.manifest().get("scenario")) or unfinished.report())
        return
    stored = polhode_scenarios.open_result(result)
    print_output(stored.attrs["scenario"] if scenario else stored.summary(every_output=True))
    if unfinished.folder.is_dir() and not scenario:
        print_output(f"\nA run that is to replace this result has begun.\n{unfinished.report()}")
