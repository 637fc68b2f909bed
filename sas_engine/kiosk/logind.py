"""Hearing from logind that the device is about to sleep, or that a user has logged out.

A delay inhibitor makes logind wait, up to its InhibitDelayMaxSec, until the cards are locked.
"""

import contextlib
import logging
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from jeepney import DBusAddress, DBusErrorResponse, HeaderFields, MatchRule, message_bus, new_method_call
from jeepney.auth import AuthenticationError
from jeepney.io.blocking import open_dbus_connection
from jeepney.wrappers import Properties, unwrap_msg

from sas_engine.kiosk.kiosk import Kiosk
from sas_engine.kiosk.status import Cause

_log = logging.getLogger(__name__)

_NAME = "org.freedesktop.login1"
_MANAGER = DBusAddress("/org/freedesktop/login1", _NAME, f"{_NAME}.Manager")
_ANSWER_SECONDS = 10
_RECONNECT_SECONDS = 2
# A session with processes left over lingers as "closing", and logind may send no signal for that.
_POLL_SECONDS = 3


@dataclass(frozen=True, slots=True)
class _Session:
    uid: int
    local: bool
    active: bool


def follow_logind(kiosk: Kiosk) -> None:
    """Never returns. It waits for a bus or a logind that is missing, or that restarts."""
    follower, warned = _Follower(kiosk), False
    while True:
        try:
            with open_dbus_connection("SYSTEM", enable_fds=True, auth_timeout=_ANSWER_SECONDS) as bus:
                follower.follow(bus)
        except (OSError, RuntimeError, ValueError, AuthenticationError, DBusErrorResponse) as error:
            if follower.connected or not warned:
                _log.warning("Without logind, cards won't lock on suspend or logout (%s).", error)
            follower.connected, warned = False, True
        # The signal that the device woke may be lost with the connection.
        kiosk.wake()
        time.sleep(_RECONNECT_SECONDS)


class _Follower:
    def __init__(self, kiosk: Kiosk) -> None:
        self.connected = False
        self._kiosk = kiosk
        self._sessions: set[_Session] = set()
        self._inhibitor: Any = None
        self._bus: Any = None

    def follow(self, bus: Any) -> None:
        """Returns when another logind has taken over."""
        self._bus = bus
        signals: deque[Any] = deque()
        owners = MatchRule(type="signal", sender=message_bus.bus_name, member="NameOwnerChanged")
        owners.add_arg_condition(0, _NAME)
        with bus.filter(MatchRule(type="signal"), queue=signals), contextlib.ExitStack() as cleanup:
            cleanup.callback(self._release)
            for rule in owners, MatchRule(type="signal", sender=_NAME):
                self._call(message_bus.AddMatch(rule))
            self._inhibit()
            (owner,) = self._call(message_bus.GetNameOwner(_NAME))
            self._follow_sessions()
            self.connected = True
            _log.info("Cards lock on suspend and logout.")
            while True:
                try:
                    signal = bus.recv_until_filtered(signals, timeout=_POLL_SECONDS)
                except TimeoutError:
                    self._follow_sessions()
                    continue
                # Any user can address a signal to this connection, so the sender counts, not the name.
                sender, member = (
                    signal.header.fields.get(f) for f in (HeaderFields.sender, HeaderFields.member)
                )
                if (sender, member) == (message_bus.bus_name, "NameOwnerChanged") and signal.body[2] != owner:
                    return
                if (sender, member) == (owner, "PrepareForSleep"):
                    self._prepare_for_sleep(*signal.body)
                elif sender == owner:
                    self._follow_sessions()

    def _prepare_for_sleep(self, starting: bool) -> None:
        if starting:
            self._kiosk.suspend()
            self._release()
        else:
            self._inhibit()
            self._kiosk.wake()

    def _inhibit(self) -> None:
        self._release()
        arguments = "sleep", "SAS", "Locking memory cards", "delay"
        (self._inhibitor,) = self._call(new_method_call(_MANAGER, "Inhibit", "ssss", arguments))

    def _release(self) -> None:
        if self._inhibitor is not None:
            self._inhibitor.close()
            self._inhibitor = None

    def _follow_sessions(self) -> None:
        before, now = self._sessions, self._list_sessions()
        self._sessions = now
        self._kiosk.set_users_at_the_screen({each.uid for each in now if each.local and each.active})
        # Leaving the device's own screen counts even if a remote login stays; the reverse doesn't.
        for local_only in True, False:
            were, are = (
                {each.uid for each in some if each.local or not local_only} for some in (before, now)
            )
            for uid in were - are:
                self._kiosk.lock(Cause.LOGOUT, uid)

    def _list_sessions(self) -> set[_Session]:
        sessions = set()
        for _, uid, _, seat, path in self._call(new_method_call(_MANAGER, "ListSessions"))[0]:
            try:
                (facts,) = self._call(Properties(DBusAddress(path, _NAME, f"{_NAME}.Session")).get_all())
            except DBusErrorResponse:
                continue  # It ended just now.
            kind, state = facts["Class"][1], facts["State"][1]
            # The other classes are greeters, cron jobs and the user's service manager.
            if kind.startswith("user") and state != "closing":
                sessions.add(_Session(uid, local=bool(seat), active=state == "active"))
        return sessions

    def _call(self, message: Any) -> Any:
        return unwrap_msg(self._bus.send_and_get_reply(message, timeout=_ANSWER_SECONDS))
