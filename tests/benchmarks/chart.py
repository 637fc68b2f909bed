"""Groups of horizontal bars as SVG: each a median, with a line from the least sample to the greatest."""

import math
from statistics import median
from xml.sax.saxutils import escape

_COLOURS = ("#2a63e0", "#8a94a6", "#c9ced8")
_WIDTH, _LEFT, _RIGHT, _TOP, _BAR, _GAP = 780, 160, 60, 64, 14, 14


def bar_chart(title, groups):
    """`groups` maps a label to a dict from each series' name to its samples."""
    series = list(next(iter(groups.values())))
    reach = math.ceil(max(max(samples) for group in groups.values() for samples in group.values()))
    pitch = len(series) * _BAR + _GAP
    bottom = _TOP + len(groups) * pitch

    def x(value):
        return round(_LEFT + value / reach * (_WIDTH - _LEFT - _RIGHT), 1)

    parts = [_text(16, 26, title, 'font-size="15" font-weight="bold"')]
    for tick in range(reach + 1):
        colour = "#1d2433" if tick == 1 else "#e1e4ea"
        parts.append(f'<path d="M{x(tick)} {_TOP - 6}V{bottom - 6}" stroke="{colour}"/>')
        parts.append(_text(x(tick), bottom + 10, f"{tick}×", 'text-anchor="middle"'))
    for index, name in enumerate(series):
        parts.append(_box(_LEFT + 100 * index, 37, 12, index))
        parts.append(_text(_LEFT + 100 * index + 18, 47, name))
    for row, (label, group) in enumerate(groups.items()):
        top = _TOP + row * pitch
        parts.append(_text(_LEFT - 10, top + len(series) * _BAR / 2 + 3, label, 'text-anchor="end"'))
        for index, samples in enumerate(group.values()):
            y = top + index * _BAR
            parts.append(_box(_LEFT, y, round(x(median(samples)) - _LEFT, 1), index))
            parts.append(f'<path d="M{x(min(samples))} {y + 6}H{x(max(samples))}" stroke="#1d2433"/>')
            parts.append(_text(x(max(samples)) + 5, y + 10, f"{median(samples):.2f}", 'font-size="11"'))
    size = f'width="{_WIDTH}" height="{bottom + 24}"'
    style = 'font-family="sans-serif" font-size="12" fill="#1d2433"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}>\n<rect {size} fill="white"/>'
    return "\n".join([head, *parts, "</svg>\n"])


def _text(x, y, text, attributes=""):
    return f'<text x="{x}" y="{y}" {attributes}>{escape(text)}</text>'


def _box(x, y, width, index):
    return f'<rect x="{x}" y="{y}" width="{width}" height="12" fill="{_COLOURS[index]}"/>'
