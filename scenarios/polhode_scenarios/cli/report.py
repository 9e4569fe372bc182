"""`polhode report`."""

from pathlib import Path
from typing import Annotated

import polhode_scenarios
from polhode.core.errors import require
from polhode_scenarios.cli.console import print_message
from polhode_scenarios.cli.options import Overwrite, ResultPath, output_option

EXAMPLES = """Examples:

\b
  polhode report mms-locate-break.h5
  polhode report mms-locate-break.h5 -o review.html --overwrite
"""


def report(
    result: ResultPath,
    output: Annotated[
        Path | None, output_option("PAGE.html", "By default, the result's name with .html.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one self-contained HTML page for a review.

    It holds the finding, the figures, tables of the results, the inputs and their provenance.
    """
    stored = polhode_scenarios.open_result(result)
    output = output or Path(f"{result.stem}.html")
    allowed = "must end in .html; for a PDF, print the page from a browser"
    require(output.suffix.lower() in (".html", ".htm"), "--output", str(output), allowed)

    from polhode_scenarios.views.report.page import write_report  # loads Matplotlib

    write_report(stored, output, overwrite)
    print_message(f"wrote {output}")
