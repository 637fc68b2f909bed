"""Mounting cards, starting apps on them, and unmounting them. A mount is known by its folder."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from sas_engine.api.cards import STORED_KEYS, Unlocking, unlock_card
from sas_engine.device.file import FileDevice
from sas_engine.errors import SasError
from sas_engine.fleet.inventory import State, open_inventory
from sas_engine.launch.run import run_app, start_app
from sas_engine.mount.options import MountOptions
from sas_engine.mount.remote import (
    apply_policy,
    list_mounts,
    mount_of,
    mount_status,
    mounted_policy,
    unmount,
)
from sas_engine.mount.start import become_mount, prepare, start_mount
from sas_engine.mount.status import MountState, MountStatus

__all__ = [
    "MountOptions",
    "MountState",
    "MountStatus",
    "apply_policy",
    "list_mounts",
    "mount",
    "mount_in_foreground",
    "mount_of",
    "mount_status",
    "mounted_policy",
    "run_app",
    "start_app",
    "unmount",
]

_DEFAULTS = MountOptions()


def mount(
    card: Path, folder: Path, unlocking: Unlocking = STORED_KEYS, options: MountOptions = _DEFAULTS
) -> MountStatus:
    """Return once the card is usable on `folder`, which is made if need be. The mount outlives the caller."""
    mounted = start_mount(*_open(card, folder, unlocking, options))
    return replace(mounted, notices=(*mounted.notices, *_lost_notice(mounted.id)))


def mount_in_foreground(
    card: Path, folder: Path, unlocking: Unlocking = STORED_KEYS, options: MountOptions = _DEFAULTS
) -> NoReturn:
    """Replace this process with the mount process."""
    become_mount(*_open(card, folder, unlocking, options))


def _open(
    card: Path, folder: Path, unlocking: Unlocking, options: MountOptions
) -> tuple[FileDevice, bytes, Path, MountOptions]:
    prepare(card, folder, options)
    device, master_key = unlock_card(card, unlocking, writable=not options.read_only)
    options = replace(options, accept_older=options.accept_older or unlocking.accept_older)
    return device, master_key, folder, options


def _lost_notice(card_id: str) -> list[str]:
    # The card is mounted by now, whatever is wrong with the inventory.
    with suppress(SasError), open_inventory() as inventory:
        if (record := inventory.get(card_id)) and record.state is State.LOST:
            return [f"This card is marked lost. If it is back, run `sas cards reinstate {card_id[:8]}`."]
    return []
