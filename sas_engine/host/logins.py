"""Who is logged in, and who has the device's screen and keyboard."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Login:
    """One of logind's sessions, of a person."""

    path: str
    uid: int
    local: bool
    active: bool
    locked: bool


@dataclass(frozen=True, slots=True)
class Logins:
    """Empty where there is no logind."""

    all: frozenset[Login] = frozenset()

    @property
    def at_the_screen(self) -> set[int]:
        return {each.uid for each in self.all if each.local and each.active}

    def has_keyboard(self, uid: int) -> bool:
        """Whether input at the device is this user's. With no login to go by, it is everyone's."""
        return self._works_here(uid) or not any(each.local or each.uid == uid for each in self.all)

    def is_locked_out(self, uid: int) -> bool:
        return any(each.uid == uid and each.locked for each in self.all) and not self._works_here(uid)

    def left_since(self, before: "Logins") -> set[int]:
        """Leaving the device's own screen counts even if a remote login stays; the reverse doesn't."""
        return (before._users(local=True) - self._users(local=True)) | (before._users() - self._users())

    def locked_since(self, before: "Logins") -> set[int]:
        already = {each.path for each in before.all if each.locked}
        return {each.uid for each in self.all if each.locked and each.path not in already}

    def _works_here(self, uid: int) -> bool:
        return any(each.uid == uid and each.local and each.active and not each.locked for each in self.all)

    def _users(self, *, local: bool = False) -> set[int]:
        return {each.uid for each in self.all if each.local or not local}
