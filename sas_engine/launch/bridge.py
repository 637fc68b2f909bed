"""The few services of the user's session that an app on its own bus may call, such as input methods.

xdg-dbus-proxy can't serve here: behind it the app is on the user's bus, where its name is taken. So each
service's name is held on the app's bus, and calls to it are passed on. The process stays outside the sandbox.
"""

import contextlib
import select
from collections.abc import Iterator, Mapping
from typing import Any

from jeepney import DBusErrorResponse, HeaderFields, MatchRule, MessageType, message_bus, new_error
from jeepney.io.blocking import open_dbus_connection
from jeepney.wrappers import unwrap_msg

Services = Mapping[str, tuple[str, ...]]
"""By name: how the names of the interfaces start that may be called."""

_STANDARD = "org.freedesktop.DBus.Properties", "org.freedesktop.DBus.Peer"
_ANY = ("",)
INPUT_METHODS: Services = {
    "org.freedesktop.portal.IBus": (
        *(f"org.freedesktop.IBus.{part}" for part in ("Portal", "InputContext", "Service")),
        *_STANDARD,
    ),
    "org.freedesktop.portal.Fcitx": (
        "org.fcitx.Fcitx.InputMethod",
        "org.fcitx.Fcitx.InputContext",
        *_STANDARD,
    ),
}
DESKTOP: Services = dict.fromkeys(
    (
        *("org.a11y.Bus", "org.freedesktop.Notifications", "org.freedesktop.ScreenSaver"),
        *("org.freedesktop.secrets", "org.kde.kwalletd5", "org.kde.kwalletd6"),
    ),
    _ANY,
)
SETTINGS: Services = dict.fromkeys(("ca.desrt.dconf", "org.xfce.Xfconf"), _ANY)

ANSWER_SECONDS = 2
_MAX_UNANSWERED = 4096


def call(bus: Any, message: Any) -> Any:
    return unwrap_msg(bus.send_and_get_reply(message, timeout=ANSWER_SECONDS))


def connect(address: str) -> Any:
    return open_dbus_connection(address, auth_timeout=ANSWER_SECONDS)


class Bridge:
    def __init__(self, session: Any, inner_address: str, services: Services) -> None:
        self._session = session
        self._unanswered: dict[int, tuple[Any, Any]] = {}
        """By the serial number under which a call was passed on: the call, and whom it came through."""
        self._inner: dict[Any, tuple[str, tuple[str, ...]]] = {}
        self._by_owner: dict[str, Any] = {}
        # An input method that doesn't run must not seem to: the app would hold back its keys for it.
        startable = set(call(session, message_bus.ListActivatableNames())[0]) - INPUT_METHODS.keys()
        present = startable | set(call(session, message_bus.ListNames())[0])
        for name in present & services.keys():
            # A connection each, since callers address a service by its owner.
            inner = connect(inner_address)
            call(inner, message_bus.RequestName(name))
            self._inner[inner] = name, services[name]
            session.send(message_bus.AddMatch(MatchRule(type="signal", sender=name)))
            with contextlib.suppress(DBusErrorResponse):
                self._by_owner[call(session, message_bus.GetNameOwner(name))[0]] = inner

    def run(self) -> None:
        """Until either bus ends."""
        connections = {each.sock: each for each in (self._session, *self._inner)}
        while True:
            for ready in select.select(list(connections), [], [])[0]:
                connection = connections[ready]
                for message in _arrived(connection):
                    if connection is self._session:
                        self._pass_in(message)
                    elif message.header.message_type is MessageType.method_call:
                        self._pass_out(connection, message)

    def _pass_out(self, inner: Any, message: Any) -> None:
        name, interfaces = self._inner[inner]
        fields = message.header.fields
        if not fields.get(HeaderFields.interface, "").startswith(interfaces):
            inner.send(new_error(message, "org.freedesktop.DBus.Error.AccessDenied"))
            return
        serial = next(self._session.outgoing_serial)
        if len(self._unanswered) >= _MAX_UNANSWERED:
            del self._unanswered[next(iter(self._unanswered))]
        self._unanswered[serial] = (fields.pop(HeaderFields.sender), message.header.serial), inner
        fields[HeaderFields.destination] = name
        self._session.send(message, serial=serial)

    def _pass_in(self, message: Any) -> None:
        fields = message.header.fields
        sender = fields.pop(HeaderFields.sender, "")
        fields.pop(HeaderFields.destination, None)
        if asked := self._unanswered.pop(fields.get(HeaderFields.reply_serial), None):
            (fields[HeaderFields.destination], fields[HeaderFields.reply_serial]), inner = asked
            if sender != message_bus.bus_name:
                self._by_owner[sender] = inner
            inner.send(message)
        elif message.header.message_type is MessageType.signal and sender in self._by_owner:
            self._by_owner[sender].send(message)


def _arrived(connection: Any) -> Iterator[Any]:
    with contextlib.suppress(TimeoutError):
        while True:
            yield connection.receive(timeout=0)
