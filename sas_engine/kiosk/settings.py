"""How an administrator wants kiosks to behave."""

from dataclasses import dataclass

from sas_engine.errors import BadInput

MAX_IDLE_SECONDS = 7 * 24 * 3600


@dataclass(frozen=True, slots=True)
class KioskSettings:
    idle_seconds: int = 15 * 60
    """How long a card may go unused before it locks. 0: never."""
    open_on_insert: bool = False
    write_through: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.idle_seconds <= MAX_IDLE_SECONDS:
            raise BadInput("The idle time is out of range. Give at most 7 days, or never.")
