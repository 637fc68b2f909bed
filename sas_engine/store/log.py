"""The intent log: the changes that were made durable since the last checkpoint.

Each checkpoint starts the log anew under a fresh salt. Block i of the log is sealed under that salt
and the count i, and is written at most once under it. An entry fills whole blocks:

    length u32, then changes: kind u8, key length u16, data length u32, offset u32, size u32, key, data

The log ends before the first entry with a block that doesn't open.
"""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from sas_engine.crypto.sealer import Sealer, make_nonce
from sas_engine.crypto.suites import TAG_SIZE
from sas_engine.errors import Damaged
from sas_engine.store.layout import BLOCK_SIZE
from sas_engine.store.medium import Medium
from sas_engine.store.node import MAX_KEY, MAX_VALUE

_PAYLOAD = BLOCK_SIZE - TAG_SIZE
_LENGTH = struct.Struct("<I")
_CHANGE = struct.Struct("<BHIII")


class ChangeKind(IntEnum):
    PUT = 1
    DELETE = 2
    PATCH = 3
    """Cut or extend a record to `size`, then write `data` at `offset`."""


class Change(NamedTuple):
    kind: ChangeKind
    key: bytes
    data: bytes = b""
    offset: int = 0
    size: int = 0


def damaged_log() -> Damaged:
    return Damaged("The card's intent log makes no sense. Restore the card from a backup.")


def encode_entry(changes: list[Change]) -> bytes:
    body = b"".join(
        _CHANGE.pack(kind, len(key), len(data), offset, size) + key + data
        for kind, key, data, offset, size in changes
    )
    return _LENGTH.pack(len(body)) + body


def decode_changes(body: bytes) -> Iterator[Change]:
    position = 0
    while position < len(body):
        try:
            number, key_length, data_length, offset, size = _CHANGE.unpack_from(body, position)
            kind = ChangeKind(number)
        except (struct.error, ValueError) as error:
            raise damaged_log() from error
        key_start = position + _CHANGE.size
        data_start = key_start + key_length
        position = data_start + data_length
        if (
            position > len(body)
            or key_length > MAX_KEY
            or (kind is ChangeKind.PUT and data_length > MAX_VALUE)
        ):
            raise damaged_log()
        yield Change(kind, body[key_start:data_start], body[data_start:position], offset, size)


class Log:
    def __init__(self, medium: Medium, region: range, sealer: Sealer) -> None:
        self._medium = medium
        self._region = region
        self._sealer = sealer
        self._salt = b""
        # No room until a checkpoint is written: a salt found on the card may have been used already.
        self._next = len(region)

    def restart(self, salt: bytes) -> None:
        self._salt, self._next = salt, 0

    def has_room(self, length: int) -> bool:
        return length <= (len(self._region) - self._next) * _PAYLOAD

    def append(self, entry: bytes) -> None:
        first = self._region[self._next]
        blocks = []
        for start in range(0, len(entry), _PAYLOAD):
            nonce, offset = make_nonce(self._salt, self._next), self._region[self._next] * BLOCK_SIZE
            blocks.append(
                self._sealer.seal(nonce, offset, entry[start : start + _PAYLOAD].ljust(_PAYLOAD, b"\0"))
            )
            self._next += 1
        self._medium.write(first, b"".join(blocks))

    def changes(self, salt: bytes) -> Iterator[Change]:
        entry = bytearray()
        for index, block in enumerate(self._region):
            payload = self._sealer.open(make_nonce(salt, index), block * BLOCK_SIZE, self._medium.read(block))
            if payload is None:
                return
            entry += payload
            end = _LENGTH.size + _LENGTH.unpack_from(entry)[0]
            if len(entry) >= end:
                yield from decode_changes(bytes(entry[_LENGTH.size : end]))
                entry.clear()
