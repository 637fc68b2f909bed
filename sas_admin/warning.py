"""The warning before a lock, as a program: `python -m sas_admin.warning MOMENT`, until its input closes.

It must be seen above the app in use, and leave the keyboard there. On X11, a window that bypasses the
window manager does that. Wayland lets no ordinary window do it, so there it is a notification, or
failing that the same X11 window through Xwayland.
"""

import contextlib
import math
import os
import sys
import time

from PySide6.QtCore import QCoreApplication, QSocketNotifier, Qt, QTimer
from PySide6.QtGui import QAccessible, QAccessibleEvent, QScreen
from PySide6.QtWidgets import QApplication, QFrame

from sas_admin.ui import application, theme
from sas_admin.ui.language import tr, use_language
from sas_admin.ui.theme import Tone
from sas_admin.ui.widgets import Glyph, Label, column, row
from sas_engine.errors import ExitCode, Unavailable
from sas_engine.host.desktop.finding import Desktop
from sas_engine.host.desktop.notification import Notification

_TICK_MS = 250
_MARGIN = 16


class WarningStrip(QFrame):
    def __init__(self, screen: QScreen, moment: float) -> None:
        kind = Qt.WindowType
        super().__init__(
            None,
            kind.X11BypassWindowManagerHint
            | kind.FramelessWindowHint
            | kind.WindowStaysOnTopHint
            | kind.WindowDoesNotAcceptFocus,
        )
        self._area, self._moment = screen.geometry(), moment
        self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
        self.setWindowTitle(_title())
        self.setAccessibleName(f"{_title()}. {_advice()}")
        self.setObjectName("strip")
        colours = theme.colours()
        self.setStyleSheet(
            f"#strip {{ background: {colours.warning_wash}; border: 2px solid {colours.warning}; }}"
        )
        self._headline, advice = Label("", "title"), Label(_advice())
        for label, size in (self._headline, 22), (advice, 15):
            font = label.font()
            font.setPixelSize(size)
            label.setFont(font)
        words = column(self._headline, advice, gap=2)
        self.setLayout(row(Glyph("clock", 44, Tone.WARNING), words, gap=14, margin=_MARGIN, grow=words))
        timer = QTimer(self, interval=_TICK_MS)
        timer.timeout.connect(self._tick)
        timer.start()
        self._tick()
        QAccessible.updateAccessibility(QAccessibleEvent(self, QAccessible.Event.Alert))

    def _tick(self) -> None:
        seconds = max(1, math.ceil(self._moment - time.monotonic()))
        self._headline.setText(tr("The card locks in {seconds} s", seconds=seconds))
        self.adjustSize()
        self.move(self._area.center().x() - self.width() // 2, self._area.top() + _MARGIN)
        self.show()
        # A window that has come up since would cover it.
        self.raise_()


def main(moment: float) -> int:
    desktop = Desktop.of(os.environ)
    if desktop.wayland:
        core = QCoreApplication([])
        use_language()
        with contextlib.suppress(Unavailable):
            with contextlib.closing(Notification(desktop, _title(), _advice(), moment - time.monotonic())):
                sys.stdin.read()
            return ExitCode.OK
        core.shutdown()
    os.environ["QT_QPA_PLATFORM"] = "xcb"
    app = application.set_up("sas-kiosk")
    strips = [WarningStrip(screen, moment) for screen in QApplication.screens()]
    QSocketNotifier(sys.stdin.fileno(), QSocketNotifier.Type.Read, app).activated.connect(app.quit)
    return app.exec() if strips else ExitCode.UNAVAILABLE


def _title() -> str:
    return tr("The card is about to lock")


def _advice() -> str:
    return tr("Press a key or move the pointer to keep it open.")


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1])))
