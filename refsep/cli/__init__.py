"""The `refsep` command. It imports nothing numerical until a subcommand runs."""

import gc
import os
import signal
import sys

import click

from refsep.cli import diffuse, embed, mark, nlf, nlmeans, pnlf, report, separate, smooth
from refsep.errors import RefsepError, UsageError
from refsep.version import VERSION


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[module.command for module in (mark, separate, report, nlf, pnlf, diffuse, embed, nlmeans, smooth)],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(VERSION, message="refsep %(version)s")
@click.option("-q", "--quiet", is_flag=True, hidden=True)
@click.option("-v", "--verbose", is_flag=True, hidden=True)
def main(quiet: bool, verbose: bool) -> None:
    """Mark a sample of a pattern, and split the image into that pattern and a residual free of it.

    \b
    Start with:
      refsep mark scan.png
      refsep separate scan.png --box 40,60,96,96 --save preview
    """


def exit_code(arguments: list[str] | None = None) -> int:
    """Run the command: 0 if all was done, 1 if an input failed, 2 for wrong usage."""
    try:
        return int(main.main(arguments, "refsep", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        message, code = f"{error.format_message()} See --help.", 2
    except RefsepError as error:
        message, code = str(error), 2 if isinstance(error, UsageError) else 1
    except click.Abort:
        message, code = "interrupted; every output is whole, and --skip-existing finishes the job", 130
    click.echo(f"refsep: error: {' '.join(message.splitlines())}", err=True)
    return code


def run() -> None:
    # refsep's own threads call BLAS, whose pool would only be started to stand idle.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    code = exit_code()
    # Every output is closed by now, and Python's last search for garbage would add a twentieth to a short job.
    gc.freeze()
    sys.exit(code)
