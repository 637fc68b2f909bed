"""Kiosks: bundles for the administrator, enrolment for root, opening and closing for the user."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from sas_engine.access import store
from sas_engine.api.inventory import lost_card_ids
from sas_engine.errors import BadInput
from sas_engine.fleet import audit
from sas_engine.keys.base import NO_SECRETS, Secrets, key_name
from sas_engine.keys.catalog import KeyCatalog
from sas_engine.kiosk.bundle import Bundle, check_destination, next_issue, write_bundle
from sas_engine.kiosk.settings import MAX_IDLE_SECONDS, KioskSettings

__all__ = ["MAX_IDLE_SECONDS", "BundleInfo", "KioskSettings", "create_bundle"]

_DEFAULTS = KioskSettings()


@dataclass(frozen=True, slots=True)
class BundleInfo:
    issued: datetime
    keys: tuple[str, ...]
    policies: dict[str, int]
    """The revision of each."""
    lost: int
    """How many cards kiosks will refuse."""
    settings: KioskSettings


def create_bundle(
    path: Path,
    passphrase: str,
    *,
    keys: Sequence[str],
    policies: Sequence[str] = (),
    settings: KioskSettings = _DEFAULTS,
    secrets: Secrets = NO_SECRETS,
) -> BundleInfo:
    """Write the named keys and policies and the inventory's lost cards under `passphrase`.

    `secrets` open the keys where they are kept now. An earlier bundle at `path` is replaced; any other
    file is refused.
    """
    if not keys:
        raise BadInput("A bundle needs a key. Name the one that opens the cards.")
    check_destination(path)
    chosen = {policy.name: policy for policy in map(store.load, policies)}
    loaded = tuple(KeyCatalog().load(name, secrets) for name in dict.fromkeys(map(key_name, keys)))
    bundle = Bundle(next_issue(), loaded, tuple(chosen.values()), frozenset(lost_card_ids()), settings)
    write_bundle(path, bundle, passphrase)
    info = BundleInfo(
        bundle.issued,
        tuple(key.name for key in loaded),
        {name: policy.revision for name, policy in chosen.items()},
        len(bundle.lost),
        settings,
    )
    _log(f"Wrote the kiosk bundle {path.absolute()}, with keys {', '.join(info.keys)}.")
    return info


def _log(detail: str) -> None:
    audit.record(audit.Event(audit.Kind.ADMIN, detail))
