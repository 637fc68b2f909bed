"""The approved apps, as icons the size of a fingertip."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from PySide6.QtCore import QRect, QRectF, Qt, QTimer
from PySide6.QtGui import QColor, QFontMetrics, QIcon, QPainter, QPaintEvent, QPen, QResizeEvent
from PySide6.QtWidgets import QAbstractButton, QGridLayout, QScrollArea, QScroller

from sas_admin.ui import icons, theme, words
from sas_admin.ui.theme import Tone
from sas_admin.ui.widgets import clear, column, frame, row

_WIDTH, _HEIGHT, _GAP, _ICON, _TEXT = 134, 112, 10, 56, 15
_SCROLL_BAR = 12
# An app takes a moment to show its window, and a second tap meanwhile would start it twice.
_REST_MS = 1500


@dataclass(frozen=True, slots=True)
class Entry:
    title: str
    icon: str
    """The app's own, if it has one."""
    start: Callable[[], object]
    glyph: str = "app"


class Tile(QAbstractButton):
    def __init__(self, entry: Entry) -> None:
        super().__init__()
        self._entry = entry
        self.setAccessibleName(entry.title)
        self.setToolTip(words.tooltip(entry.title))
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self._rest = QTimer(self, singleShot=True, interval=_REST_MS)
        self._rest.timeout.connect(self.update)
        self.clicked.connect(self._start)

    def paintEvent(self, event: QPaintEvent) -> None:
        scale, colours = self.width() / _WIDTH, theme.colours()
        pressed, ringed = (
            self.isDown() or self._rest.isActive(),
            self.hasFocus() and self.property("keyboard"),
        )
        with QPainter(self) as painter:
            painter.setRenderHints(
                QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
            )
            painter.setPen(QPen(QColor(colours.text if ringed else colours.outline), 2 if ringed else 1))
            fill = colours.accent_wash if pressed else colours.hover if self.underMouse() else colours.surface
            painter.setBrush(QColor(fill))
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(1, 1, -1, -1), 12 * scale, 12 * scale)

            side, inset = round(_ICON * scale), round(12 * scale)
            area = QRect((self.width() - side) // 2, inset, side, side)
            if not (own := _own_icon(self._entry.icon)).isNull():
                painter.drawPixmap(area, own.pixmap(area.size()))
            else:
                icons.draw(painter, QRectF(area), self._entry.glyph, Tone.MUTED)

            font = self.font()
            font.setPixelSize(round(_TEXT * scale))
            painter.setFont(font)
            painter.setPen(QColor(colours.text))
            below = self.rect().adjusted(inset // 2, area.bottom(), -inset // 2, -inset // 3)
            title = words.printable(self._entry.title).replace("\n", " ")
            lines = _lines(title, painter.fontMetrics(), below.width())
            painter.drawText(below, Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextDontClip, "\n".join(lines))

    def _start(self) -> None:
        if not self._rest.isActive():
            self._rest.start()
            self._entry.start()


class Tiles(QScrollArea):
    """As many to a row as fit. It scrolls by dragging."""

    def __init__(self) -> None:
        super().__init__()
        self.tiles: list[Tile] = []
        self._scale = 1.0
        self._grid = QGridLayout()
        inside = frame(column(None, row(None, self._grid, None, gap=0), None, gap=0))
        inside.setObjectName("scrolled")
        self.setWidget(inside)
        self.setWidgetResizable(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        QScroller.grabGesture(self.viewport(), QScroller.ScrollerGestureType.TouchGesture)

    def fill(self, entries: Sequence[Entry]) -> None:
        clear(self._grid)
        self.tiles = [Tile(entry) for entry in entries]
        self._arrange()

    def fit(self, scale: float) -> None:
        self._scale = scale
        self._arrange()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._arrange()

    def _arrange(self) -> None:
        width, height, gap = (round(length * self._scale) for length in (_WIDTH, _HEIGHT, _GAP))
        columns = max(1, (self.width() - _SCROLL_BAR + gap) // (width + gap))
        self._grid.setSpacing(gap)
        for index, tile in enumerate(self.tiles):
            self._grid.removeWidget(tile)
            tile.setFixedSize(width, height)
            self._grid.addWidget(tile, *divmod(index, columns))


def _lines(title: str, metrics: QFontMetrics, width: int) -> list[str]:
    """A long title's last word gets a line of its own, since it tells the icons of one suite apart."""
    fits = metrics.horizontalAdvance(title) <= width
    parts = [title] if fits else title.rsplit(maxsplit=1)
    return [metrics.elidedText(part, Qt.TextElideMode.ElideRight, width) for part in parts]


def _own_icon(name: str) -> QIcon:
    """Null where the app has none, since the shared stand-in is too small a picture to enlarge."""
    found = icons.app_icon(name)
    return QIcon() if found.cacheKey() == icons.app_icon("").cacheKey() else found
