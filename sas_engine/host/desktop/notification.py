"""A desktop notification. Its server shows it above the apps, and leaves the keyboard where it is."""

import contextlib
import math

from sas_engine.errors import Unavailable
from sas_engine.host.desktop.bus import Service
from sas_engine.host.desktop.finding import Desktop

_SERVER = "org.freedesktop.Notifications", "/org/freedesktop/Notifications"
# Only this urgency is shown over a full-screen app and under "do not disturb".
_CRITICAL = {"urgency": ("y", 2)}


def has_server(desktop: Desktop) -> bool:
    try:
        with contextlib.closing(Service(desktop, *_SERVER)) as server:
            server.call("GetCapabilities")
    except Unavailable:
        return False
    return True


class Notification:
    """Raises `Unavailable` if the desktop has no notification server."""

    def __init__(self, desktop: Desktop, title: str, advice: str, seconds: float) -> None:
        self._server = Service(desktop, *_SERVER)
        lasting = max(1, math.ceil(seconds)) * 1000
        try:
            (self._number,) = self._server.call(
                "Notify", "susssasa{sv}i", "SAS", 0, "dialog-warning", title, advice, [], _CRITICAL, lasting
            )
        except Unavailable:
            self._server.close()
            raise

    def close(self) -> None:
        with contextlib.suppress(Unavailable):
            self._server.call("CloseNotification", "u", self._number)
        self._server.close()
