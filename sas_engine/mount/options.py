"""What a mount is asked to be."""

import os
import pwd
from dataclasses import dataclass

from sas_engine.errors import Denied, NotFound


@dataclass(frozen=True, slots=True)
class MountOptions:
    user: str | None = None
    """The name or uid of the user to mount for, which takes root. By default, the caller."""
    read_only: bool = False
    write_through: bool = False
    keep_owners: bool = False
    accept_older: bool = False

    def identity(self) -> tuple[int, int]:
        """The uid and gid that the card's files appear to have."""
        own = os.geteuid(), os.getegid()
        uid, gid = own if self.user is None else _look_up(self.user)
        if own[0] != 0 and (uid != own[0] or self.keep_owners):
            option = "--keep-owners" if self.keep_owners else "--for"
            raise Denied(f"Only root can open a card to other users. Leave out {option}, or use sudo.")
        return own if uid == own[0] else (uid, gid)


def _look_up(user: str) -> tuple[int, int]:
    try:
        entry = pwd.getpwuid(int(user)) if user.isascii() and user.isdigit() else pwd.getpwnam(user)
    except (KeyError, ValueError, OverflowError):
        raise NotFound(f"There is no user called {user}. Check the name.") from None
    return entry.pw_uid, entry.pw_gid
