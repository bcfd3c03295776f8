"""The list of commands, and the one place where errors become sentences and exit statuses."""

import importlib
import importlib.util
import sys

import typer

from fca_hw.cli.common import print_json
from fca_hw.errors import FcaError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def fca() -> None:
    """Bench control and a digital twin for the flexible coupler antenna."""


# Scaffolding while the commands are being written.
for module, names in {
    "run": ["run"], "placement": ["optimize", "evaluate"], "files": ["inspect", "fit"],
    "export": ["export"], "show": ["show"], "init": ["init"], "doctor": ["doctor"], "gui": ["gui"],
    "by_hand": ["home", "move", "measure"], "scan": ["scan"], "sim": [], "study": [], "firmware": [],
}.items():  # fmt: skip
    if importlib.util.find_spec(f"fca_hw.cli.{module}"):
        loaded = importlib.import_module(f"fca_hw.cli.{module}")
        for name in names:
            app.command(name)(getattr(loaded, name))
        if not names:
            app.add_typer(loaded.app, name=module)


def main() -> None:
    try:
        app(prog_name="fca")
    except FcaError as error:
        print(f"Error: {error}", file=sys.stderr)
        if "--json" in sys.argv:
            print_json({"status": "error", "error": str(error)})
        sys.exit(error.exit_status)
