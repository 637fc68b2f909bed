"""What a table cell shows, and how it is painted. Painted text can't be markup."""

from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtCore import QModelIndex, QObject, QPersistentModelIndex, QRect, Qt
from PySide6.QtGui import QColor, QFont, QFontMetrics, QIcon, QPainter
from PySide6.QtWidgets import QStyle, QStyledItemDelegate, QStyleOptionViewItem

from sas_admin.ui import theme, words
from sas_admin.ui.theme import Tone
from sas_admin.ui.widgets import elided

Index = QModelIndex | QPersistentModelIndex

PADDING = 12
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


@dataclass(frozen=True, slots=True)
class Cell:
    text: str
    detail: str = ""
    """A second, quieter line."""
    pill: Tone | None = None
    icon: QIcon | None = None
    muted: bool = False
    mono: bool = False
    action: str = ""
    """A link in place of the second line."""

    @property
    def spoken(self) -> str:
        return words.printable("\n".join(filter(None, (self.text, self.detail, self.action))))


class CellPainter(QStyledItemDelegate):
    def __init__(
        self, parent: QObject, cell_at: Callable[[Index], Cell], has_focus: Callable[[], bool]
    ) -> None:
        super().__init__(parent)
        self._cell_at, self._has_focus = cell_at, has_focus
        self._body, self._small = theme.font(), theme.font(0.9)
        self._mono, self._pill = theme.font(0.85, mono=True), theme.font(0.88, bold=True)

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        cell, colours, whole = self._cell_at(index), theme.colours(), option.rect
        if option.state & QStyle.StateFlag.State_Selected:
            painter.fillRect(whole, QColor(colours.accent_wash))
            if index.column() == 0 and self._has_focus():
                painter.fillRect(QRect(whole.x(), whole.y(), 3, whole.height()), QColor(colours.accent))
        painter.fillRect(QRect(whole.x(), whole.bottom(), whole.width(), 1), QColor(colours.border))
        area = whole.adjusted(PADDING, 0, -4, -1)
        if cell.icon is not None:
            cell.icon.paint(painter, QRect(area.x(), area.center().y() - 13, 28, 28))
            area.setLeft(area.x() + 38)
        first, second = _lines(area) if cell.detail or cell.action else (area, area)
        if cell.pill:
            self._draw_pill(painter, first, cell.text, cell.pill)
        else:
            tone = Tone.MUTED if cell.muted or cell.mono else Tone.TEXT
            _draw_text(painter, first, cell.text, self._mono if cell.mono else self._body, tone)
        if cell.action:
            _draw_text(
                painter, second.adjusted(8 * bool(cell.pill), 1, 0, 1), cell.action, self._pill, Tone.ACCENT
            )
        elif cell.detail:
            _draw_text(painter, second, cell.detail, self._mono if cell.mono else self._small, Tone.MUTED)

    def _draw_pill(self, painter: QPainter, area: QRect, text: str, tone: Tone) -> None:
        metrics = QFontMetrics(self._pill)
        height = min(metrics.height() + 4, area.height())
        width = min(metrics.horizontalAdvance(text) + 18, area.width())
        shape = QRect(area.x(), area.y() + (area.height() - height) // 2, width, height)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(theme.wash(tone))
        painter.drawRoundedRect(shape, 8, 8)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        _draw_text(painter, shape.adjusted(8, 0, -4, 0), text, self._pill, tone)


def _lines(area: QRect) -> tuple[QRect, QRect]:
    height = (area.height() - 12) // 2
    first = QRect(area.x(), area.y() + 6, area.width(), height)
    return first, first.translated(0, height)


def _draw_text(painter: QPainter, area: QRect, text: str, font: QFont, tone: Tone) -> None:
    text = words.printable(text).replace("\n", " ")
    painter.setFont(font)
    painter.setPen(theme.colour(tone))
    painter.drawText(area, _LEFT, elided(text, font, area.width()))
