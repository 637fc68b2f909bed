"""The SVG icons of resources/icons, drawn in the theme's colours at any size."""

import functools
import os

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QAction, QIcon, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QAbstractButton, QApplication

from sas_admin import RESOURCES
from sas_admin.ui.theme import Tone, colour, colours

_SIZES = (16, 20, 32, 40, 64)


def draw(painter: QPainter, area: QRectF, name: str, tone: Tone = Tone.TEXT) -> None:
    _renderer(name, colour(tone).name()).render(painter, area)


def icon(name: str, tone: Tone = Tone.TEXT) -> QIcon:
    """In today's colours. `set_icon` keeps it so when the theme changes."""
    return _icon(name, colour(tone).name(), colours().faint)


def set_icon(target: QAbstractButton | QAction, name: str, tone: Tone = Tone.TEXT) -> None:
    target.setProperty("drawn", f"{name} {tone}")
    target.setIcon(icon(name, tone) if name else QIcon())


def redraw_icons() -> None:
    for widget in QApplication.allWidgets():
        for target in (widget, *widget.actions()):
            if isinstance(target, QAbstractButton | QAction) and (drawn := target.property("drawn")):
                name, tone = drawn.split(" ")
                set_icon(target, name, Tone(tone))


def product_icon() -> QIcon:
    return QIcon(str(RESOURCES / "icons/sas.svg"))


def app_icon(name: str) -> QIcon:
    """An app's own icon, by its path or its name in the desktop's theme, or else a plain one."""
    found = _desktop_icon(name) if name else None
    return found or icon("app", Tone.MUTED)


@functools.lru_cache(maxsize=1024)
def _desktop_icon(name: str) -> QIcon | None:
    if name.startswith("/"):
        return QIcon(name) if os.path.isfile(name) else None
    return QIcon.fromTheme(name) if QIcon.hasThemeIcon(name) else None


@functools.cache
def _renderer(name: str, ink: str) -> QSvgRenderer:
    return QSvgRenderer((RESOURCES / f"icons/{name}.svg").read_bytes().replace(b"currentColor", ink.encode()))


@functools.cache
def _icon(name: str, ink: str, disabled_ink: str) -> QIcon:
    result = QIcon()
    mode = QIcon.Mode
    for size in _SIZES:
        normal = _pixmap(name, ink, size)
        result.addPixmap(normal, mode.Normal)
        result.addPixmap(normal, mode.Selected)
        result.addPixmap(_pixmap(name, disabled_ink, size), mode.Disabled)
    return result


def _pixmap(name: str, ink: str, size: int) -> QPixmap:
    pixmap = QPixmap(size, size)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        _renderer(name, ink).render(painter)
    return pixmap
