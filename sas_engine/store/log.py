"""The intent log: the changes that were made durable since the last checkpoint.

Each checkpoint starts the log anew under a fresh salt. Block i of the log is sealed under that salt
and the count i, and is written at most once under it. An entry fills whole blocks, each of which
begins with the index u32 of the entry's first:

    length u32, then changes: kind u8, key length u16, data length u32, offset u32, size u32, key, data

The log ends before the first entry with a block that doesn't open.
"""

import struct
from collections.abc import Iterator
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from sas_engine.crypto.sealer import Sealer, make_nonce
from sas_engine.crypto.suites import TAG_SIZE
from sas_engine.errors import Damaged, DeviceFault
from sas_engine.store.layout import BLOCK_SIZE
from sas_engine.store.medium import Medium
from sas_engine.store.node import MAX_KEY, MAX_VALUE

_MAX_ENTRY = 256 * 1024
_SCAN_BLOCKS = 64
_LENGTH = _INDEX = struct.Struct("<I")
_PAYLOAD = BLOCK_SIZE - TAG_SIZE - _INDEX.size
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
    return Damaged("The last changes before the card was pulled are damaged. Run `sas check --repair`.")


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
        return length <= min((len(self._region) - self._next) * _PAYLOAD, _MAX_ENTRY)

    def append(self, entry: bytes) -> None:
        first = self._next
        blocks = []
        for start in range(0, len(entry), _PAYLOAD):
            plaintext = _INDEX.pack(first) + entry[start : start + _PAYLOAD].ljust(_PAYLOAD, b"\0")
            offset = self._region[self._next] * BLOCK_SIZE
            blocks.append(self._sealer.seal(make_nonce(self._salt, self._next), offset, plaintext))
            self._next += 1
        self._medium.write(self._region[first], b"".join(blocks))

    def changes(self, salt: bytes) -> Iterator[Change]:
        first, entry = 0, bytearray()
        for index, block in enumerate(self._region):
            plaintext = self._open(salt, index, self._medium.insist(partial(self._medium.read, block)))
            if plaintext is None:
                self._refuse_gap(salt, first, index)
                return
            entry += plaintext[_INDEX.size :]
            end = _LENGTH.size + _LENGTH.unpack_from(entry)[0]
            if len(entry) >= end:
                yield from decode_changes(bytes(entry[_LENGTH.size : end]))
                first, entry = index + 1, bytearray()

    def _refuse_gap(self, salt: bytes, first: int, bad: int) -> None:
        """Each entry is flushed before the next is written, so one with a successor can't be torn."""
        for start in range(bad + 1, len(self._region), _SCAN_BLOCKS):
            indexes = range(start, min(start + _SCAN_BLOCKS, len(self._region)))
            try:
                blocks = self._medium.read(self._region[start], len(indexes))
            except DeviceFault:
                continue  # Most likely a bad sector beyond the log's end.
            for at, index in zip(range(0, len(blocks), BLOCK_SIZE), indexes, strict=True):
                plaintext = self._open(salt, index, blocks[at : at + BLOCK_SIZE])
                if plaintext and _INDEX.unpack_from(plaintext)[0] != first:
                    raise damaged_log()

    def _open(self, salt: bytes, index: int, block: bytes) -> bytes | None:
        return self._sealer.open(make_nonce(salt, index), self._region[index] * BLOCK_SIZE, block)
