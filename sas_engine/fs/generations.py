"""The newest generation of each card that this machine has seen: one small file a card.

Only a generation that is already durable is noted, so a power cut never looks like a rollback.
"""

import contextlib
import json
from pathlib import Path

from sas_engine import home
from sas_engine.errors import OlderCopy, Unavailable, from_os_error

_VERSION = 1


def check_generation(name: str, card_id: str, generation: int) -> int:
    """Refuse a generation older than the newest seen, and return the newest seen."""
    seen = _newest_seen(card_id)
    if generation < seen:
        raise OlderCopy(
            f"{name} is an older copy of a card that this machine has used (generation {generation}, "
            f"not {seen}). If it was restored on purpose, add --accept-older."
        )
    return seen


def note_generation(card_id: str, generation: int) -> None:
    # A full or read-only home folder must not keep anyone from their card.
    with contextlib.suppress(OSError):
        note = {"version": _VERSION, "generation": generation}
        home.replace_file(_path(card_id), json.dumps(note).encode() + b"\n")


def _newest_seen(card_id: str) -> int:
    path = _path(card_id)
    try:
        note = json.loads(path.read_bytes())
        if note["version"] == _VERSION:
            return int(note["generation"])
    except (FileNotFoundError, NotADirectoryError):
        return 0
    except OSError as error:
        raise from_os_error(error, "read") from error
    except (ValueError, KeyError, TypeError):
        pass
    raise Unavailable(f"{path} is damaged or from a newer SAS. Add --accept-older to write it anew.")


def _path(card_id: str) -> Path:
    return home.state_dir() / "generations" / card_id
