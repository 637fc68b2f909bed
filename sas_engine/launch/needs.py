"""What launching a policy's apps needs of this machine, so that it can be asked before a user taps."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from sas_engine.gate.gate import seals
from sas_engine.policy.policy import Policy

BUBBLEWRAP = "/usr/bin/bwrap"
BUS = "/usr/bin/dbus-daemon"
BUS_PROXY = "/usr/bin/xdg-dbus-proxy"


@dataclass(frozen=True, slots=True)
class Lack:
    detail: str
    remedy: str
    fatal: bool
    """Some app of the policy can't start at all."""


def lacks(policy: Policy) -> Iterator[Lack]:
    """For mounts that this user makes. Root's are the kiosk's too."""
    if seals(policy) and not os.access(BUBBLEWRAP, os.X_OK):
        yield Lack("Sealed apps need bubblewrap.", "Install the package bubblewrap.", fatal=True)
    for app in policy.apps:
        if app.interpreter and not os.access(app.interpreter[0], os.X_OK):
            yield Lack(f"{app.name} needs {app.interpreter[0]}.", "Install it.", fatal=True)
