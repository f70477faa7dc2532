"""The report as one page, with no script, which holds its own pictures."""

import statistics
from collections import Counter
from html import escape
from pathlib import Path

from refsep.report import charts, panels
from refsep.report.rows import Row
from refsep.version import VERSION

DOUBTFUL, SAMPLED, LISTED = 12, 8, 100
"""The most planes that are pictured from the top of the ranking, and from the rest; and the most in the table."""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _name(row: Row, many: bool) -> str:
    """`many` says that its run has other planes."""
    where = f"page {row.dataset.removeprefix('page ')}" if row.page else f"plane {row.plane}" * many
    return ", ".join(
        filter(None, (row.input, row.dataset * (not row.page and bool(row.run.requested.get("all_datasets"))), where))
    )


def _measures(row: Row) -> tuple[str, str]:
    return (
        "" if row.gain is None else f"{row.gain:.1f} dB",
        "" if row.brightness is None else f"{round(row.brightness, 3) + 0:+.1%}",
    )


def _list(lines: list[str] | tuple[str, ...]) -> str:
    return f'<ul class="warnings">{"".join(f"<li>{escape(each)}</li>" for each in lines)}</ul>' if lines else ""


def _card(row: Row, name: str, place: int) -> str:
    strips, lack = panels.strips(row)
    gain, brightness = _measures(row)
    facts = " &middot; ".join(
        filter(None, (gain and f"expected gain {gain}", brightness and f"brightness {brightness}"))
    )
    figures = "".join(
        f'<figure><img src="{source}" alt="{title}" width="{strip.shape[1]}" height="{strip.shape[0]}">'
        f"<figcaption>{', '.join(filter(None, (title, strip.caption)))}</figcaption></figure>"
        for strip in strips
        for title, source in zip(panels.TITLES, strip.sources, strict=True)
    )
    head = f"<h3>{escape(name)}</h3><p>{facts}</p>"
    body = f'<div class="panels">{figures}</div>' if strips else f'<p class="lack">{escape(lack)}</p>'
    inner = f"<header>{head}</header>{_list(row.warnings)}{body}"
    return f'<article id="plane-{place}" class="{"warned" * bool(row.warnings)}">{inner}</article>'


def _summary(found: list[Row]) -> str:
    gains, changes = (
        [each for row in found if (each := getattr(row, name)) is not None] for name in ("gain", "brightness")
    )
    figures = [(f"{len(found):,}", "planes"), (f"{sum(bool(row.warnings) for row in found):,}", "with a warning")]
    figures += [(f"{statistics.median(gains):.1f} dB", "median expected gain")] if gains else []
    figures += [(f"{max(changes, key=abs):+.1%}", "largest change of brightness")] if changes else []
    return f"<dl>{''.join(f'<div><dd>{value}</dd><dt>{name}</dt></div>' for value, name in figures)}</dl>"


def _table(ranked: list[Row], names: dict[int, str]) -> str:
    lines = "".join(
        f"<tr><td>{escape(names[id(row)])}</td>{''.join(f'<td>{each}</td>' for each in _measures(row))}"
        f"<td>{escape(' | '.join(row.warnings))}</td></tr>"
        for row in ranked[:LISTED]
    )
    title = f"The first {LISTED} of the ranking" if len(ranked) > LISTED else "The ranking"
    head = "<tr><th>Image</th><th>Expected gain</th><th>Brightness</th><th>Warnings</th></tr>"
    return f"<h2>{title}</h2><p>report.csv, beside this page, has every plane.</p><table>{head}{lines}</table>"


def html(folder: Path, found: list[Row], ranked: list[Row]) -> str:
    """`found` is in the order of the files and their planes."""
    sizes, places = Counter(row.run.name for row in found), {id(row): k for k, row in enumerate(found)}
    names = {id(row): _name(row, sizes[row.run.name] > 1) for row in found}
    warned = [k for k, row in enumerate(found) if row.warnings]
    first = ranked[: min(max(len(warned), 3), DOUBTFUL)]
    rest = sorted(ranked[len(first) :], key=lambda row: places[id(row)])
    count = min(SAMPLED, len(rest))
    sample = [rest[(2 * k + 1) * len(rest) // (2 * count)] for k in range(count)]
    links = {places[id(row)]: names[id(row)] for row in (*first, *sample)}
    changes = [None if row.brightness is None else 100 * row.brightness for row in found]
    plots = charts.chart("Expected gain in dB, by plane", [row.gain for row in found], 5, warned, links)
    plots += charts.chart("Change of brightness in %, by plane", changes, 2, warned, links)
    general = Counter(each for run in {row.run.name: row.run for row in found}.values() for each in run.warnings)
    title = escape(folder.resolve().name or str(folder))
    parts = [f"<h1>{title}</h1>", _summary(found), f'<div class="charts">{plots}</div>']
    parts += ["<h2>Of whole stacks</h2>", _list([each for each, _ in general.most_common(20)])] if general else []
    for heading, chosen in (("The most doubtful", first), ("A sample of the rest", sample)):
        parts += (
            [f"<h2>{heading}</h2>", *(_card(row, names[id(row)], places[id(row)]) for row in chosen)] if chosen else []
        )
    note = f"Made by refsep {VERSION}. A gain is what refsep expects, and no measurement."
    style = Path(__file__).with_name("style.css").read_text("utf-8")
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{POLICY}">'
    head += '<meta name="viewport" content="width=device-width">'
    head += f"<title>{title}: refsep report</title><style>{style}</style>"
    body = "\n".join([*parts, _table(ranked, names), f"<footer>{note}</footer>"])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
