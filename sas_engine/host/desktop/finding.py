"""Finding a user's desktops. Only the environment of their processes says how to reach one."""

import contextlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass

from sas_engine.host.processes import Process

_MOST_DESKTOPS = 8
_VARIABLES = re.compile(
    r"DISPLAY|XAUTHORITY|WAYLAND_DISPLAY|DBUS_SESSION_BUS_ADDRESS|XDG_(RUNTIME_DIR|CURRENT_DESKTOP)"
    r"|LANG|LANGUAGE|LC_[A-Z]+|QT_SCALE_FACTOR"
)
_LOCAL_DISPLAY = re.compile(r"(unix|localhost)?:\d+(\.\d+)?")


@dataclass(frozen=True, slots=True)
class Desktop:
    variables: dict[str, str]

    @classmethod
    def of(cls, environment: Mapping[str, str]) -> "Desktop":
        kept = {name: value for name, value in environment.items() if value and _VARIABLES.fullmatch(name)}
        if not _LOCAL_DISPLAY.fullmatch(kept.get("DISPLAY", "")):
            kept.pop("DISPLAY", None)
        return cls(kept)

    @property
    def name(self) -> str:
        """Empty if it has no display."""
        return self.wayland or self.x11.partition(".")[0]

    @property
    def x11(self) -> str:
        return self.variables.get("DISPLAY", "")

    @property
    def wayland(self) -> str:
        return self.variables.get("WAYLAND_DISPLAY", "")

    @property
    def bus(self) -> str:
        runtime = self.variables.get("XDG_RUNTIME_DIR")
        return (
            self.variables.get("DBUS_SESSION_BUS_ADDRESS") or (runtime and f"unix:path={runtime}/bus") or ""
        )

    def environment(self) -> dict[str, str]:
        """For a program that is to run on it."""
        return {
            name: value for name, value in os.environ.items() if not _VARIABLES.fullmatch(name)
        } | self.variables


def here() -> dict[str, Desktop]:
    """This process's own, by name."""
    desktop = Desktop.of(os.environ)
    return {desktop.name: desktop} if desktop.name else {}


def everywhere() -> dict[str, Desktop]:
    """Those of all this user's processes, by name."""
    found = []
    own_mounts = os.readlink("/proc/self/ns/mnt")
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError), Process(int(pid)) as process:
            # This process's helpers would keep a desktop that is gone in the list.
            if os.fstat(process.fd).st_uid != os.geteuid() or os.getsid(process.pid) == os.getsid(0):
                continue
            desktop = Desktop.of(_environment_of(process))
            if desktop.name:
                # A sandbox has paths of its own, and an old process may remember an earlier login.
                outside = os.readlink("ns/mnt", dir_fd=process.fd) == own_mounts
                reach = sum(map(bool, (desktop.x11, desktop.bus, desktop.variables.get("XAUTHORITY"))))
                found.append(((outside, reach, process.started()), desktop))
    best: dict[str, Desktop] = {}
    for _, desktop in sorted(found, key=lambda each: each[0], reverse=True):
        if len(best) < _MOST_DESKTOPS:
            best.setdefault(desktop.name, desktop)
    # An X client of a Wayland desktop isn't on a desktop of its own.
    bridged = {desktop.x11.partition(".")[0] for desktop in best.values() if desktop.wayland}
    return {name: desktop for name, desktop in best.items() if name not in bridged}


def _environment_of(process: Process) -> dict[str, str]:
    with open(os.open("environ", os.O_RDONLY, dir_fd=process.fd), "rb") as file:
        entries = (os.fsdecode(entry).partition("=") for entry in file.read().split(b"\0"))
        return {name: value for name, _, value in entries}
