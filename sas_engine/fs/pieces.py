"""Values too long for one item: a u32 length and the bytes, in pieces of 1,000 under numbered keys.

They lie in the tree, so they are stored twice. One that lacks a piece reads as damaged, never as short.
"""

from sas_engine.fs.schema import nonsense
from sas_engine.store.store import Store

NUMBER_SIZE = 4
FIRST_PIECE = bytes(NUMBER_SIZE)

_PIECE = 1000
_LENGTH_SIZE = 4


def room_for(value: bytes) -> int:
    """Blocks to announce: a leaf holds two pieces or more, in two copies, and branches come on top."""
    return len(value) // _PIECE * 9 // 8


def join(pieces: list[bytes]) -> bytes:
    whole = b"".join(pieces)
    if int.from_bytes(whole[:_LENGTH_SIZE], "little") != len(whole) - _LENGTH_SIZE:
        raise nonsense()
    return whole[_LENGTH_SIZE:]


def read(store: Store, prefix: bytes) -> bytes | None:
    pieces = [piece for _, piece in store.scan(prefix)]
    return join(pieces) if pieces else None


def write(store: Store, prefix: bytes, value: bytes) -> None:
    delete(store, prefix)
    whole = len(value).to_bytes(_LENGTH_SIZE, "little") + value
    for number, start in enumerate(range(0, len(whole), _PIECE)):
        store.put(prefix + number.to_bytes(NUMBER_SIZE, "big"), whole[start : start + _PIECE])


def delete(store: Store, prefix: bytes) -> None:
    for key, _ in store.scan(prefix):
        store.delete(key)
