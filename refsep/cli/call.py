"""One call of a subcommand: gather its options and inputs, run them, and say what came of it."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from refsep.batch import grouping, inputs, runner
from refsep.batch.outcome import UNDONE, Outcome
from refsep.batch.side_files import SideFiles
from refsep.cli.messages import Messages
from refsep.errors import RefsepError, UsageError
from refsep.files import logs
from refsep.options import COMMANDS, flag
from refsep.request import KEEP, MARK, WITHIN, Request, replayed, request, run_options


def _with_config(command: str, config: str, flags: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Flags win. A mark given by flags replaces the config's whole mark."""
    try:
        stored, images = logs.read_config(Path(config), command, replayed(command))
    except RefsepError as error:
        raise UsageError(f"--config {config}: {error}") from error
    known = (*COMMANDS[command], *run_options(command))
    if unknown := [key for key in stored if key not in known]:
        raise UsageError(f"--config {config}: {command} has no option {unknown[0]!r}; see refsep {command} --help")
    if {"mask", "box", "polygon", "model", "auto"} & set(flags):
        stored = {key: value for key, value in stored.items() if key not in MARK}
    if set(KEEP) & set(flags):
        stored = {key: value for key, value in stored.items() if not key.startswith("keep")}
    for rivals in (WITHIN, ("flat", "no_flat"), ("dataset", "all_datasets")):
        stored = {key: value for key, value in stored.items() if not (key in rivals and set(rivals) & set(flags))}
    if {"reference", "reference_fraction"} & set(flags):
        stored = {key: value for key, value in stored.items() if not key.startswith("reference")}
    return stored | flags, images


def _outcomes(asked: Request, listed: list[inputs.Input], messages: Messages) -> Iterator[Outcome]:
    beside = SideFiles()
    if asked.command == "embed":
        from refsep.batch import embedding

        if embedding.is_set(asked, beside):
            said = f"{UNDONE}the set is the folder's other images: name it, to have it join them"
            yield from (Outcome(str(each.path), "left", warnings=(said,)) for each in listed if each.optional)
            members = {str(each.path): each for each in listed if not each.optional}
            for outcome in embedding.outcomes(asked, beside, [each.path for each in listed if not each.optional]):
                yield members[outcome.name].excused(outcome) if outcome.name in members else outcome
            return
        if wrong := [name for name in ("reference", "color_by") if getattr(asked, name)]:
            raise UsageError(f"{flag(wrong[0])} is for a set of images: with a mark, leave it out")
    listed, left = inputs.planned(grouping.datasets(listed, asked), asked)
    listed, others = grouping.stacks(listed, asked)
    yield from (*left, *others)
    by_name = {each.name: each for each in listed}
    with messages.progress(len(listed)), closing(runner.outcomes(asked, beside, listed, messages.advance)) as outcomes:  # type: ignore[type-var]
        yield from (by_name[outcome.name].excused(outcome) for outcome in outcomes)


def run(
    command: str, images: tuple[str, ...], config: str | None, flags: dict[str, Any], quiet: bool, verbose: bool
) -> int:
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    given, logged = _with_config(command, config, given) if config else (given, [])
    if not images and not logged:
        raise UsageError(f"name an image or a folder; see refsep {command} --help")
    asked = request(command, given)
    with Messages(quiet, verbose) as messages:
        listed, errors = inputs.expanded(images or logged, asked)
        for error in errors:
            messages.add(Outcome("", "failed", error=error))
        if listed:
            with closing(_outcomes(asked, listed, messages)) as outcomes:  # type: ignore[type-var]
                for outcome in outcomes:
                    messages.add(outcome)
        if messages.counts["left"] == messages.counts.total() > 0:
            messages.add(Outcome("", "failed", error="none of these files holds an image"))
        messages.summarise(asked.output)
        return int(messages.counts["failed"] > 0)
