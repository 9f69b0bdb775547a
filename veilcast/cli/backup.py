"""``veilcast backup``."""

import os
import sys
import tempfile
from pathlib import Path

import click

from ..model import InvalidInput
from ..store.backup import back_up
from .store_options import open_store, store_options


@click.command("backup")
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True))
@store_options
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists, once the new backup is whole.")
def command(file: str, redis_url: str | None, data_dir: Path, overwrite: bool) -> None:
    """Copy all that a store holds into FILE, or to standard output for -. Veilcast may be running or stopped."""
    path = Path(file)
    if file == "-" and sys.stdout.buffer.isatty():
        raise InvalidInput("file", "a backup is not text: send it to a file or a pipe")
    if file != "-" and path.exists() and not (overwrite and path.is_file()):
        raise InvalidInput("file", f"{file} exists: choose another name, or give --overwrite for a plain file")
    if not path.parent.is_dir():
        raise InvalidInput("file", f"there is no folder {path.parent}")
    with open_store(redis_url, data_dir) as redis:
        if file == "-":
            header = back_up(redis, sys.stdout.buffer)
        else:
            # Private, since it holds users' channels, and under its name only once it is whole.
            descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".veilcast-backup-")
            try:
                with open(descriptor, "wb") as output:
                    header = back_up(redis, output)
                    output.flush()
                    os.fsync(descriptor)
                os.replace(draft, path)
            finally:
                Path(draft).unlink(missing_ok=True)
    click.echo(f"Backed up {header.networks} network(s).", err=True)
