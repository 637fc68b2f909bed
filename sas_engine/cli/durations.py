"""Lengths of time as people type and read them: 90s, 15 min, 2 hours."""

import re
import unicodedata

_UNITS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}
_DURATION = re.compile(r"([0-9]{1,9})\s*(w|weeks?|d|days?|h|hours?|m|mins?|minutes?|s|secs?|seconds?)")


def parse_duration(text: str) -> int | None:
    """Seconds, or None if `text` isn't a number with a unit."""
    match = _DURATION.fullmatch(unicodedata.normalize("NFKC", text).strip().lower())
    return int(match[1]) * _UNITS[match[2][0]] if match else None


def spell_duration(seconds: int) -> str:
    unit = next(unit for unit, length in _UNITS.items() if seconds % length == 0)
    return f"{seconds // _UNITS[unit]}{unit}"
