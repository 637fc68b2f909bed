"""The seam between a card and whatever holds its bytes."""

from typing import Protocol


class Device(Protocol):
    """A failed call raises `DeviceFault`. Writes may be lost, torn or reordered until `flush` returns."""

    name: str
    size: int
    read_only: bool

    def read(self, offset: int, length: int) -> bytes: ...

    def write(self, offset: int, data: bytes) -> None: ...

    def flush(self) -> None: ...

    def forget(self) -> None:
        """Drop cached bytes, so that the next reads come from the medium."""

    def probe(self) -> None:
        """Fail if the medium is gone."""

    def close(self) -> None: ...
