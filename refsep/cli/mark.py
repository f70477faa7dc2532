import os
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any

import click

from refsep.cli.flags import as_flag
from refsep.errors import RefsepError, UsageError
from refsep.options import OPTIONS
from refsep.request import RUN_OPTIONS

_FIXED = (
    "output",
    "cleaned_only",
    "dataset",
    "axes",
    "stack",
    "gather",
    "flat",
    "dark",
    "no_flat",
    "nodata",
    "threads",
)
_DECLARED = {name: (RUN_OPTIONS | OPTIONS)[name] for name in _FIXED} | {
    name: replace(RUN_OPTIONS[name], help=f"Start with these regions as {what}; repeatable.")
    for name, what in (("mask", "the mark"), ("keep", "what to keep"), ("within", "where to remove it"))
}


@click.command(
    "mark",
    short_help="Draw a mark in the browser, and see its result.",
    params=[as_flag("separate", name, option) for name, option in _DECLARED.items()],
)
@click.argument("images", nargs=-1, required=True, metavar="IMAGE...", type=click.Path(readable=False))
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="By default, any free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(images: tuple[str, ...], port: int, no_browser: bool, **flags: Any) -> None:
    """Draw a mark in the browser, see its result, and copy the command that repeats it.

    \b
    Examples:
      refsep mark weave.png
      refsep mark weave.png --port 8765 --no-browser -o clean
      refsep mark slices --stack

    A folder's images open in turn, under one mark. The work is kept as it changes, and is there again next time.
    """
    with suppress(KeyboardInterrupt):
        from refsep.batch.outcome import explained
        from refsep.page.server import Server
        from refsep.page.session import Session

        try:
            session = Session(images, {name: value for name, value in flags.items() if value not in (None, ())})
        except UsageError:
            raise
        except (RefsepError, MemoryError, OSError) as error:
            said = explained(error)
            raise RefsepError(said if said.startswith(images) else f"{images[0]}: {said}") from error
        server = Server(session, port)
        click.echo(server.address)
        click.echo("refsep: the page is at that address, which is its only key; Ctrl-C ends it", err=True)
        if not no_browser:
            _show(server.address)
        server.serving()


def _show(address: str) -> None:
    """With no desktop, a browser for the terminal would be chosen. Some do not return until they are closed."""
    import threading
    import webbrowser

    if sys.platform in ("darwin", "win32") or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
