"""Draws ratios of times as an SVG dot plot: a row for each workload, a mark for each peer, on a logarithmic axis."""

import math
import statistics
from collections.abc import Iterator
from html import escape

WIDTH, LEFT, RIGHT, ROW = 820, 150, 30, 26
LEGEND_COLUMNS = 6
MEAN = "geometric mean"

# Shapes tell the peers apart where colours do not. Both lists repeat, at different lengths.
COLOURS = ["#0077bb", "#ee7733", "#009988", "#cc3311", "#aa66cc", "#999933", "#ee3399", "#888888"]
SHAPES = [
    "M-5,0a5,5 0 1,0 10,0a5,5 0 1,0 -10,0",
    "M-4.5,-4.5h9v9h-9z",
    "M0,-6l6,6l-6,6l-6,-6z",
    "M0,-6l6,10.5h-12z",
    "M0,6l6,-10.5h-12z",
    "M-2,-6h4v4h4v4h-4v4h-4v-4h-4v-4h4z",
    "M6,0l-10.5,6v-12z",
]

# The picture has a ground of its own, since a page's theme need not be the system's.
STYLE = """
svg { --ground: #ffffff; --band: #f3f5f7; --grid: #d0d7de; --ink: #1f2328; font: 13px system-ui, sans-serif }
@media (prefers-color-scheme: dark) { svg { --ground: #0d1117; --band: #181e26; --grid: #38404a; --ink: #e6edf3 } }
text { fill: var(--ink); transform: translateY(4.5px) }
path { stroke: var(--ground); stroke-width: 0.75 }
.ground { fill: var(--ground) } .band { fill: var(--band) } .grid { stroke: var(--grid) } .even { stroke: var(--ink) }
.strong { font-weight: 600 }
"""


def draw(reference: str, ratios: dict[str, dict[str, float]]) -> str:
    """`ratios` holds, for each peer, its time on each workload divided by that of `reference`."""
    rows = [*dict.fromkeys(row for found in ratios.values() for row in found), MEAN]
    points = {
        peer: {**found, MEAN: statistics.geometric_mean(found.values())} for peer, found in ratios.items() if found
    }
    powers = [math.log2(ratio) for found in points.values() for ratio in found.values()]
    low, high = math.floor(min([-1, *powers])), math.ceil(max([1, *powers]))
    top = 52 + ROW * math.ceil(len(points) / LEGEND_COLUMNS)
    bottom = top + ROW * len(rows)

    def x(power: float) -> float:
        return round(LEFT + (WIDTH - LEFT - RIGHT) * (power - low) / (high - low), 1)

    def parts() -> Iterator[str]:
        title = escape(f"Time ÷ that of {reference}: right of the line, {reference} is faster")
        yield f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 34}" width="{WIDTH}" role="img">'
        yield f'<title>{title}</title><style>{STYLE}</style><rect class="ground" width="100%" height="100%"/>'
        yield f'<text class="strong" x="{LEFT}" y="20">{title}</text>'
        for index, row in enumerate(rows):
            y, weight = top + ROW * index, ' class="strong"' if row == MEAN else ""
            if index % 2 == 0:
                yield f'<rect class="band" y="{y}" width="{WIDTH}" height="{ROW}"/>'
            yield f'<text{weight} x="{LEFT - 14}" y="{y + ROW // 2}" text-anchor="end">{escape(row)}</text>'
        for power in range(low, high + 1):
            kind, label = "grid" if power else "even", 2**power if power >= 0 else f"1/{2**-power}"
            yield f'<line class="{kind}" x1="{x(power)}" x2="{x(power)}" y1="{top}" y2="{bottom}"/>'
            yield f'<text x="{x(power)}" y="{bottom + 16}" text-anchor="middle">{label}</text>'
        for index, (peer, found) in enumerate(points.items()):
            line, column = divmod(index, LEGEND_COLUMNS)
            left, y = LEFT + 6 + column * (WIDTH - LEFT - RIGHT) // LEGEND_COLUMNS, 50 + ROW * line
            yield mark(index, left, y, peer) + f'<text x="{left + 12}" y="{y}">{escape(peer)}</text>'
            for row, ratio in found.items():
                y = top + ROW * rows.index(row) + ROW // 2
                yield mark(index, x(math.log2(ratio)), y, f"{peer}, {row}: {ratio:.2f}")
        yield "</svg>\n"

    return "\n".join(parts())


def mark(peer: int, x: float, y: float, tip: str) -> str:
    look = f'd="{SHAPES[peer % len(SHAPES)]}" fill="{COLOURS[peer % len(COLOURS)]}"'
    return f'<path {look} transform="translate({x} {y})"><title>{escape(tip)}</title></path>'
