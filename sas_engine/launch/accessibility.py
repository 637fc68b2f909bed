"""Letting a screen reader into a sandbox. The app may describe itself on that bus, and ask nobody else."""

import contextlib
import os
import subprocess
from typing import Any

from jeepney import DBusAddress, DBusErrorResponse, Properties, message_bus, new_method_call

from sas_engine.launch.bridge import call

PROXY = "/usr/bin/xdg-dbus-proxy"
SOCKET = "accessibility"

_BUS = DBusAddress("/org/a11y/bus", "org.a11y.Bus", "org.a11y.Bus")
_CALLS = (
    "Socket.*@/org/a11y/atspi/accessible/root",
    "Registry.GetRegisteredEvents@/org/a11y/atspi/registry",
    "DeviceEventController.GetKeystrokeListeners@/org/a11y/atspi/registry/deviceeventcontroller",
    "DeviceEventController.GetDeviceEventListeners@/org/a11y/atspi/registry/deviceeventcontroller",
    "DeviceEventController.NotifyListenersSync@/org/a11y/atspi/registry/deviceeventcontroller",
)


def start_proxy(session: Any, runtime: int) -> dict[str, str] | None:
    """Make `SOCKET` in the folder `runtime`, and return further variables. None: there is no such bus."""
    with contextlib.suppress(DBusErrorResponse, OSError):
        if not call(session, message_bus.NameHasOwner(_BUS.bus_name))[0]:
            return None
        (address,) = call(session, new_method_call(_BUS, "GetAddress"))
        status = Properties(_BUS.with_interface("org.a11y.Status"))
        in_use = call(session, status.get("IsEnabled"))[0][1]
        # The proxy says through this pipe that it listens, and ends when this process does.
        ready, tell = os.pipe()
        command = [
            PROXY,
            f"--fd={tell}",
            address,
            f"/proc/self/fd/{runtime}/{SOCKET}",
            "--filter",
            "--sloppy-names",
        ]
        command += [f"--call=org.a11y.atspi.Registry=org.a11y.atspi.{each}" for each in _CALLS]
        command += ["--broadcast=org.a11y.atspi.Registry=*"]
        subprocess.Popen(command, pass_fds=[tell, runtime], env={})
        os.close(tell)
        if os.read(ready, 1):
            # Browsers would ask the session's bus.
            return {"GNOME_ACCESSIBILITY": "1", "ACCESSIBILITY_ENABLED": "1"} if in_use else {}
    return None
