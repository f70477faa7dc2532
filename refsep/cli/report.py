from pathlib import Path

import click

from refsep.errors import RefsepError


@click.command("report", short_help="Find the few bad results among many.")
@click.argument("folder", metavar="DIR", type=click.Path(readable=False, path_type=Path))
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
@click.pass_context
def command(context: click.Context, folder: Path, quiet: bool) -> None:
    """Rank every plane of the runs under DIR, the most doubtful first, in DIR/report.csv and DIR/report.html.

    \b
    Examples:
      refsep report refsep-out

    The page holds its own pictures, so it can be sent on.
    """
    from refsep import report
    from refsep.batch.outcome import explained
    from refsep.cli.messages import Messages

    try:
        ranked, warnings = report.write(folder)
    except OSError as error:
        raise RefsepError(f"{folder}: {explained(error)}".partition(": choose another -o")[0]) from error
    messages = Messages(quiet, False)
    for warning in warnings:
        messages.say("warning", warning)
    if not (quiet or context.find_root().params.get("quiet")):
        warned = sum(bool(row.warnings) for row in ranked)
        messages.say(f"{len(ranked)} plane(s), {warned} with a warning; open {folder / 'report.html'}")
