"""`polhode examples`."""

from typing import Annotated

from typer import Argument

from polhode.core.display import aligned
from polhode_scenarios.cli.console import print_output
from polhode_scenarios.scenario import builtin

EXAMPLES = """Examples:

\b
  polhode examples
  polhode examples tricom-1r > my-cubesat.toml
"""


def examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The scenario to print.")] = None,
) -> None:
    """List the built-in scenarios, or print one to start from."""
    if name is None:
        rows = [(name, builtin.description(path)) for name, path in builtin.builtin_paths().items()]
        print_output("\n".join(line.strip() for line in aligned(rows)))
    else:
        print_output(builtin.find_builtin(name).read_text(encoding="utf-8").rstrip("\n"))
