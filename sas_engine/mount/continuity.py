"""A mount's side of `standby`: taking a connection over at its start, and leaving one at its end."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path
from typing import Any

from sas_engine.errors import SasError
from sas_engine.fs.card import Card
from sas_engine.gate.families import Families
from sas_engine.host import namespaces
from sas_engine.mount import folder as folders
from sas_engine.mount import standby
from sas_engine.mount.requests import Requests
from sas_engine.mount.view import View


class Continuity:
    """Create it before the card is recovered, which would delete the files that are open and unlinked."""

    def __init__(self, card: Card, view: View, families: Families) -> None:
        self._card = card
        self._view = view
        self._families = families
        self._tree: int | None = None
        self._keeper: standby.Keeper | None = None
        self.waiting = standby.take_over(card.id, self._condition()) if os.geteuid() == 0 else None
        for ino in Requests.held_by(self.waiting.state["requests"]) if self.waiting else ():
            card.fs.hold(ino)

    def prepare(self, folder: Path) -> None:
        """Call it before the card is taken off its folder, and `cancel` if that doesn't happen."""
        self.cancel()
        if os.geteuid() == 0 and self._families.running() and folders.holds_card(folder):
            with contextlib.suppress(OSError):
                self._tree = namespaces.clone(folder)

    def cancel(self) -> None:
        if self._tree is not None:
            os.close(self._tree)
        self._tree = None

    def hand_over(self, connection: int, save: Callable[[], dict[str, Any] | None]) -> bool:
        """Only if the card has all that the apps wrote. Otherwise their files must fail, not seem whole."""
        card = self._card
        if self._tree is not None:
            with contextlib.suppress(SasError):
                card.sync()
            with contextlib.suppress(OSError, SasError):
                if (card.read_only or card.store.synced) and (state := save()):
                    reapers = [family.reaper for family in self._families.running()]
                    left = standby.Connection(connection, self._tree, state, [])
                    self._keeper = standby.Keeper(card.id, left, reapers)
            self.cancel()
        return self._keeper is not None

    def confirm(self) -> None:
        """Call it once the card is closed."""
        if self._keeper:
            self._keeper.confirm(self._condition())

    def _condition(self) -> list[object]:
        # Whoever writes to the card in between raises its generation.
        return [self._card.generation, self._card.read_only, *astuple(self._view)]
