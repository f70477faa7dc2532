"""A measure against the plane, as SVG. Many planes to a pixel are drawn as their range."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 560, 190, 44, 12, 10, 26
MOST_DOTS = 300


def _ticks(low: float, high: float, least: float = 0) -> np.ndarray:
    """A few round numbers within a range."""
    power = 10 ** np.floor(np.log10((high - low) / 5))
    step = max(next(power * each for each in (1, 2, 5, 10) if (high - low) / (power * each) <= 6), least)
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0


def chart(
    title: str, values: Sequence[float | None], least: float, warned: Sequence[int], links: Mapping[int, str]
) -> str:
    """Its range holds 0 and spans at least `least`. The `warned` places get dots, and those with `links` lead there."""
    heights, count = np.array(values, float), len(values)
    if np.isnan(heights).all():
        return ""
    low, high = min(np.nanmin(heights), 0), max(np.nanmax(heights), 0)
    spare = max(least - (high - low), 0) / 2 + 0.08 * (high - low)
    low, high = low - spare, high + spare
    xs = LEFT + (np.arange(count) + 0.5) / count * (WIDTH - LEFT - RIGHT)

    def down(value: float) -> float:
        return float(TOP + (high - value) / (high - low) * (HEIGHT - TOP - BOTTOM))

    parts = []
    for tick in _ticks(low, high):
        parts.append(f'<path class="{"grid" if tick else "zero"}" d="M{LEFT} {down(tick):.1f}H{WIDTH - RIGHT}"/>')
        parts.append(f'<text x="{LEFT - 6}" y="{down(tick) + 4:.1f}" text-anchor="end">{tick:g}</text>')
    for tick in _ticks(0, max(count - 1, 0.5), 1):
        parts.append(f'<text x="{xs[int(tick)]:.1f}" y="{HEIGHT - 8}" text-anchor="middle">{tick:.0f}</text>')
    points = []
    for span in np.array_split(np.arange(count), min(count, WIDTH)):
        if not np.isnan(own := heights[span]).all():
            points += [
                f"{xs[span].mean():.1f},{down(end):.1f}" for end in dict.fromkeys((np.nanmax(own), np.nanmin(own)))
            ]
    parts.append(f'<polyline points="{" ".join(points)}"/>')
    for k in dict.fromkeys([*warned[:: len(warned) // MOST_DOTS + 1], *links]):
        if not np.isnan(heights[k]):
            kind = "warned" if k in warned else ""
            dot = f'<circle class="{kind}" cx="{xs[k]:.1f}" cy="{down(heights[k]):.1f}" r="3.5"/>'
            parts.append(f'<a href="#plane-{k}"><title>{escape(links[k])}</title>{dot}</a>' if k in links else dot)
    drawing = f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">{"".join(parts)}</svg>'
    return f"<figure><figcaption>{title}</figcaption>{drawing}</figure>"
