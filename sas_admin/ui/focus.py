"""The order in which Tab moves. Qt's own is the order in which widgets were given a parent."""

import itertools
from collections.abc import Iterator

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLayout, QScrollArea, QWidget


def follow_layout(root: QWidget) -> list[QWidget]:
    """Make Tab follow the layout of what is on show now, and return its stops."""
    stops = list(_stops(root))
    for first, second in itertools.pairwise(stops):
        QWidget.setTabOrder(first, second)
    return stops


def _stops(part: QWidget | QLayout | None) -> Iterator[QWidget]:
    if isinstance(part, QLayout):
        for item in filter(None, map(part.itemAt, range(part.count()))):
            yield from _stops(item.widget() or item.layout())
    elif part is not None and part.isVisible() and part.isEnabled():
        if part.focusPolicy() & Qt.FocusPolicy.TabFocus:
            yield part
        else:
            yield from _stops(part.widget() if isinstance(part, QScrollArea) else part.layout())
