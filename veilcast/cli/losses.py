"""``veilcast losses``."""

from datetime import UTC, datetime
from pathlib import Path

import click

from ..store.losses import ADVICE, clear_losses, open_losses
from .store_options import open_store, store_options


@click.command("losses")
@store_options
@click.option("--clear", is_flag=True, help="Say that they have been dealt with.")
def command(redis_url: str | None, data_dir: Path, clear: bool) -> None:
    """Show the times when a store may have lost changes that it had acknowledged.

    They stay in the log, the metrics and the live page until they are cleared. The exit status is 1 while any is open.
    """
    with open_store(redis_url, data_dir) as redis:
        losses = open_losses(redis)
        for loss in losses:
            click.echo(f"{datetime.fromtimestamp(loss.found_at, UTC):%Y-%m-%d %H:%M:%S} UTC  {loss.detail}")
        if not losses:
            click.echo("No loss is open.")
        elif clear:
            clear_losses(redis, losses)
            click.echo(f"Cleared {len(losses)}.")
        else:
            click.echo(ADVICE)
            raise SystemExit(1)
