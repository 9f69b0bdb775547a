"""What the commands that turn a case into a result have in common."""

import sys
import warnings
from pathlib import Path
from typing import Any

import click

from .. import export
from ..model import Answer, InvalidInput, Network, Placement, PlacementResult, Slot, wire
from ..model.errors import shown, suggestion


def _writable(ctx: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Refuse a path now, so that a long search does not end with nowhere to go."""
    if path is not None:
        export.check_destination(path)
    return path


output_option = click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=_writable,
    help="Write to this .json, .csv, .npz or .mat file, not to standard output.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON on a terminal too, in place of a table.")


def read_case(path: str | Path, *required: str) -> dict[str, Any]:
    """The top-level object of a case file, which must have the `required` keys. ``-`` is standard input."""
    case = wire.decode(sys.stdin.buffer.read(), limited=False) if str(path) == "-" else wire.read_document(path)
    if not isinstance(case, dict):
        raise InvalidInput("", f"a case must be an object with {' and '.join(required)}, not {shown(case)}")
    for key in required:
        if key not in case:
            near = misspelling_of(key, case)
            raise InvalidInput(key, f"is required; is {shown(near)} a misspelling of it?" if near else "is required")
    return case


def misspelling_of(key: str, case: dict[str, Any]) -> str | None:
    """A key of `case` that looks like the absent `key`."""
    return None if key in case else next((other for other in case if suggestion(other, [key])), None)


def remembered_in(case: dict[str, Any], network: Network) -> Placement:
    """A case's `remembered`, checked, with each warning as one line on standard error."""
    if near := misspelling_of("remembered", case):
        click.echo(f"Warning: the case has no 'remembered'. Is {shown(near)} a misspelling?", err=True)
    remembered = Placement.from_dict(case.get("remembered"), "remembered")
    with warnings.catch_warnings(record=True, action="always") as caught:
        remembered.check_remembered(network)
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
    return remembered


def wants_table(as_json: bool) -> bool:
    """Whether a person, and not a program, reads standard output."""
    return not as_json and sys.stdout.isatty()


def emit(
    result: Answer | PlacementResult, output: Path | None, as_json: bool = False, slot: Slot | None = None
) -> None:
    """Write a result to `output`, or to standard output: as a table on a terminal, and otherwise as JSON."""
    if output is not None:
        export.write(result, output, slot=slot)
    else:
        click.echo(str(result) if wants_table(as_json) else wire.encode(result))
