"""The order in which Tab moves. Qt's own is the order in which widgets were given a parent."""

from collections.abc import Iterator

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLayout, QScrollArea, QWidget


def stops(root: QWidget) -> list[QWidget]:
    """What takes the focus, in the order of the layout."""
    return list(_stops(root))


def step(window: QWidget, forward: bool) -> bool:
    """A `focusNextPrevChild`. The focus may be on a container, while its buttons are disabled."""
    order, current = stops(window)[:: 1 if forward else -1], window.focusWidget()
    if not order:
        return False
    if current in order:
        target = order[(order.index(current) + 1) % len(order)]
    else:
        target = next((each for each in order if current and current.isAncestorOf(each)), order[0])
    window.setAttribute(Qt.WidgetAttribute.WA_KeyboardFocusChange)
    target.setFocus(Qt.FocusReason.TabFocusReason if forward else Qt.FocusReason.BacktabFocusReason)
    return True


def _stops(part: QWidget | QLayout | None) -> Iterator[QWidget]:
    if isinstance(part, QLayout):
        for item in filter(None, map(part.itemAt, range(part.count()))):
            yield from _stops(item.widget() or item.layout())
    elif part is not None and part.isVisible() and part.isEnabled():
        if part.focusPolicy() & Qt.FocusPolicy.TabFocus:
            yield part
        else:
            yield from _stops(part.widget() if isinstance(part, QScrollArea) else part.layout())
