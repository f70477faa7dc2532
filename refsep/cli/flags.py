"""A subcommand from its name and its help: the flags come from the options' declarations."""

import inspect
from typing import Any

import click

from refsep.options import COMMANDS, EXTRAS, OPTIONS, Choice, Option, flag, switch
from refsep.request import FIELDS, KEEP, MARK, PLANES, RUN_OPTIONS, WITHIN, run_options

_SECTIONS = {
    "Mark": (*MARK, *WITHIN, "reference"),
    "Method": tuple(OPTIONS),
    "Inputs": ("dataset", "axes", "recursive", *PLANES, *FIELDS),
    "Outputs": (),
    "Running": ("threads", "tile", "scheduler", "config", "quiet", "verbose", "help"),
}
_USUAL = "Most often needed"
_SHORT = {"output": ["-o"], "recursive": ["-r"]}


class _Sectioned(click.Command):
    usual: tuple[str, ...] = ()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in (_USUAL, *_SECTIONS)}
        titles = {name: title for title, names in _SECTIONS.items() for name in names} | dict.fromkeys(
            self.usual, _USUAL
        )
        for parameter in self.get_params(ctx):
            title = titles.get(parameter.name or "", "Outputs")
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records, 26)


def as_flag(command: str, name: str, option: Option) -> click.Option:
    help = option.help.replace("{extras}", ", ".join(EXTRAS[command]))
    if option.parse is switch:
        # A preset may switch a method option on, so there is a way to switch it off again.
        spelling = f"{flag(name)}/--no-{flag(name)[2:]}" if name in OPTIONS else flag(name)
        return click.Option([*_SHORT.get(name, ()), spelling], is_flag=True, default=None, help=help)
    kind: click.ParamType = click.STRING
    if isinstance(option.parse, Choice):
        kind = click.Choice(option.parse.words, case_sensitive=False)
    elif option.is_path:
        kind = click.Path(readable=False)
    return click.Option(
        [*_SHORT.get(name, ()), flag(name)],
        type=kind,
        metavar=option.metavar,
        multiple=name in ("mask", "box", "polygon", *KEEP, *WITHIN, "nodata", "save"),
        help=help,
    )


def subcommand(name: str, summary: str, help: str, usual: str) -> click.Command:
    """`usual` names the options that its help shows first."""

    @click.pass_context
    def callback(context: click.Context, images: tuple[str, ...], config: str | None, **flags: Any) -> int:
        from refsep.cli import call

        quiet, verbose = (flags.pop(word) or context.find_root().params.get(word) for word in ("quiet", "verbose"))
        return call.run(name, images, config, flags, bool(quiet), bool(verbose))

    declared = {key: RUN_OPTIONS[key] for key in run_options(name)} | {key: OPTIONS[key] for key in COMMANDS[name]}
    parameters = [
        click.Argument(["images"], nargs=-1, metavar="IMAGE...", type=click.Path(readable=False)),
        *(as_flag(name, key, option) for key, option in declared.items()),
        click.Option(
            ["--config"],
            metavar="FILE",
            type=click.Path(readable=False),
            help="Options from a TOML file, or a run log to replay.",
        ),
        click.Option(["-q", "--quiet"], is_flag=True, help="Print only warnings and errors."),
        click.Option(["-v", "--verbose"], is_flag=True, help="Name each image as it is done, and show tracebacks."),
    ]
    text = f"{summary}\n\n{inspect.cleandoc(help)}"
    command = _Sectioned(name, params=parameters, callback=callback, help=text, short_help=summary)
    command.usual = (*usual.split(), "output")
    return command
