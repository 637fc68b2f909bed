"""How every command gets at a card: finding what opens it, opening it, and describing it."""

import dataclasses
import functools
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from sas_engine.access.policy import Policy
from sas_engine.device.file import FileDevice
from sas_engine.device.udisks import acquire_device
from sas_engine.errors import Busy, Cancelled, SasError, WrongSecret
from sas_engine.fleet.inventory import State, open_inventory
from sas_engine.fs.card import Card
from sas_engine.keys.base import Key, Secrets, Store
from sas_engine.keys.catalog import KeyCatalog, KeyRecord
from sas_engine.keys.os_keyring import KeyringLocked, KeyringSilent
from sas_engine.keys.passphrase import encode_passphrase
from sas_engine.keys.pkcs11_access import WrongPin
from sas_engine.keys.recovery import parse_recovery_code
from sas_engine.mount.remote import mount_of
from sas_engine.mount.status import MountState
from sas_engine.store.header import Credential, Slot, SlotKind, unlock


@dataclass(frozen=True, kw_only=True)
class Unlocking(Secrets):
    """What to open a card with. By default, each stored key is tried.

    With `key`, only that key is, and `passphrase` is its file's. Without, a passphrase or recovery
    code stands alone: a stored key never covers up for a wrong one.
    """

    key: str | None = None
    recovery_code: str | None = field(default=None, repr=False)
    accept_older: bool = False


STORED_KEYS = Unlocking()


@dataclass(frozen=True, slots=True)
class CardInfo:
    card: Path
    id: str
    label: str
    cipher: str
    created: datetime
    size: int
    capacity: int
    used: int
    free: int
    policy: str | None
    """None for a card that any app may use."""
    policy_revision: int | None
    slots: tuple[Slot, ...]
    holder: str | None = None
    """This and `state` come from the inventory, and are None for a card formatted elsewhere."""
    state: State | None = None
    mounted_at: Path | None = None
    notices: tuple[str, ...] = ()


def unlock_card(
    path: Path, unlocking: Unlocking = STORED_KEYS, *, writable: bool
) -> tuple[FileDevice, bytes]:
    """The open device, which the caller must close, and the card's master key."""
    search = _Search(unlocking)
    device = acquire_device(path, writable=writable)
    try:
        return device, search.master_key(device)
    except BaseException:
        device.close()
        raise


def open_card(path: Path, unlocking: Unlocking = STORED_KEYS, *, writable: bool) -> Card:
    """A write-protected card opens read-only even if `writable` is asked for."""
    device, master_key = unlock_card(path, unlocking, writable=writable)
    return Card(device, master_key, read_only=device.read_only, accept_older=unlocking.accept_older)


def card_info(path: Path, unlocking: Unlocking = STORED_KEYS) -> CardInfo:
    """A card that this user has mounted is described by its mount, with no key."""
    if unlocking.recovery_code is not None or (unlocking.passphrase is not None and unlocking.key is None):
        # Whoever gives one of these may be finding out whether it works.
        require_unmounted(path, "try a passphrase or recovery code")
    mount = mount_of(path)
    if mount and mount.created and mount.state is MountState.MOUNTED:
        facts = mount.id, mount.label, mount.cipher, mount.created, mount.size
        space = mount.capacity, mount.used, mount.free
        info = CardInfo(
            path, *facts, *space, mount.policy, mount.revision, mount.slots, mounted_at=mount.folder
        )
        return _with_inventory(info)
    with open_card(path, unlocking, writable=False) as card:
        stored, usage = card.read_policy(), card.usage()
        policy = Policy.from_bytes(stored) if stored is not None else None
        name, revision = (policy.name, policy.revision) if policy else (None, None)
        facts = card.id, card.label, card.suite, card.created, card.size
        space = usage.capacity, usage.used, usage.free
        info = CardInfo(path, *facts, *space, name, revision, card.slots, notices=tuple(card.notices))
    return _with_inventory(info)


def require_unmounted(path: Path, purpose: str) -> None:
    """Name the folder of this user's mount. The device's own lock is what keeps a second writer out."""
    if (mount := mount_of(path)) and mount.state is not MountState.DEAD:
        command = shlex.join(["sas", "unmount", str(mount.folder)])
        raise Busy(f"{path} is mounted at {mount.folder}. To {purpose}, run `{command}` first.")


def key_credential(key: Key) -> Credential:
    return Credential(SlotKind.KEY, key.secret, key.name)


def _with_inventory(info: CardInfo) -> CardInfo:
    try:
        with open_inventory() as inventory:
            record = inventory.get(info.id)
    except SasError as error:
        return dataclasses.replace(info, notices=(*info.notices, str(error)))
    return dataclasses.replace(info, holder=record.holder, state=record.state) if record else info


class _Search:
    """Offers credentials one at a time, so that nobody is asked for a PIN that isn't needed."""

    def __init__(self, unlocking: Unlocking) -> None:
        self._unlocking = unlocking
        self._catalog = KeyCatalog()
        self._skipped: list[SasError] = []
        self._tried = 0
        self._given: list[Credential] = []
        if unlocking.recovery_code is not None:
            self._given.append(Credential(SlotKind.RECOVERY, parse_recovery_code(unlocking.recovery_code)))
        if unlocking.passphrase is not None and unlocking.key is None:
            self._given.append(Credential(SlotKind.PASSPHRASE, encode_passphrase(unlocking.passphrase)))

    def master_key(self, device: FileDevice) -> bytes:
        try:
            return unlock(device, self._credentials())
        except WrongSecret as error:
            if not self._skipped:
                if self._tried or self._given or self._unlocking.key is not None:
                    raise
                raise WrongSecret(f"{error} No key is stored here: see `sas key import`.") from None
            reason = next((each for each in self._skipped if isinstance(each, WrongPin)), self._skipped[0])
            if isinstance(reason, WrongPin) or not (self._tried or self._given):
                raise reason from None
            raise WrongSecret(f"{error} A stored key couldn't be tried: {reason}") from None

    def _credentials(self) -> Iterator[Credential]:
        unlocking = self._unlocking
        yield from self._given
        if unlocking.key is not None:
            yield key_credential(self._catalog.load(unlocking.key, unlocking))
        elif unlocking.passphrase is not None:
            yield from self._stored([record for record in self._records() if _has_passphrase(record)])
        elif not self._given:
            yield from self._stored(self._records())

    def _records(self) -> list[KeyRecord]:
        """The least intrusive first: files, then the keyring, then those that need an answer."""
        records = []
        for name in self._catalog.names():
            try:
                records.append(self._catalog.record(name))
            except SasError as error:
                self._skipped.append(error)
        return sorted(records, key=lambda record: (record.guarded, Store.KEYRING in _stores(record)))

    def _stored(self, records: list[KeyRecord]) -> Iterator[Credential]:
        given = self._unlocking
        secrets = Secrets(
            passphrase=given.passphrase, pin=given.pin, ask=given.ask and functools.cache(given.ask)
        )
        given_up: set[Store] = set()
        for record in records:
            if _stores(record) <= given_up:
                continue
            try:
                key = self._catalog.load(record.name, secrets)
            except Cancelled:
                raise
            except SasError as error:
                if isinstance(error, WrongPin):
                    # No other key may send that PIN again, so none that could is tried.
                    self._skipped.append(error)
                    return
                if isinstance(error, KeyringLocked | KeyringSilent):
                    given_up.add(Store.KEYRING)
                if not (self._given and isinstance(error, WrongSecret)):
                    self._skipped.append(error)
                continue
            self._tried += 1
            yield key_credential(key)


def _stores(record: KeyRecord) -> set[Store]:
    return {copy.store for copy in record.copies}


def _has_passphrase(record: KeyRecord) -> bool:
    return record.guarded and Store.FILE in _stores(record)
