"""How a mounted card appears to the host."""

from dataclasses import dataclass


@dataclass(frozen=True)
class View:
    uid: int
    gid: int
    """The mount's user, who appears to own every file unless `keep_owners` is set."""
    keep_owners: bool = False
    other_users: bool = False
    """Whether users besides the one who mounts may reach the mount at all."""
