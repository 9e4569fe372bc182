"""`polhode schema`."""

import json
from typing import Annotated

from typer import Option

from polhode_scenarios.cli.console import print_output

EXAMPLES = """Save it, and name it in the first line of a scenario for completion in an editor:

\b
  polhode schema > polhode.schema.json
  #:schema ./polhode.schema.json
"""


def schema(
    markdown: Annotated[bool, Option("--markdown", help="Print it as a reference page.")] = False,
) -> None:
    """Print the JSON Schema of scenario files."""
    from polhode_scenarios.analyses.schema.json_schema import scenario_schema
    from polhode_scenarios.analyses.schema.reference import reference_page

    found = scenario_schema()
    print_output(reference_page(found) if markdown else json.dumps(found, indent=2))
