"""Keys and nonces for one purpose on one card.

A nonce is a random 12-byte salt and a 4-byte count. The salt selects a key of its own, and only the
process that drew a salt ever seals under it. So no counter has to outlive a crash, and a cloned or
restored card repeats no nonce.
"""

import os
from functools import lru_cache

from sas_engine.crypto.kdf import derive
from sas_engine.crypto.suites import Cipher, Suite

SALT_SIZE = 12
NONCE_SIZE = 16
SEALS_PER_KEY = 1 << 20


def make_nonce(salt: bytes, count: int) -> bytes:
    return salt + count.to_bytes(4, "little")


class Sealer:
    def __init__(self, suite: Suite, master_key: bytes, purpose: bytes) -> None:
        @lru_cache(maxsize=512)
        def cipher(salt: bytes) -> Cipher:
            return suite.cipher(derive(master_key, salt, purpose))

        self._cipher = cipher
        self._salt = b""
        self._count = SEALS_PER_KEY

    def next_nonce(self) -> bytes:
        if self._count >= SEALS_PER_KEY:
            self._salt, self._count = os.urandom(SALT_SIZE), 0
        self._count += 1
        return make_nonce(self._salt, self._count)

    def seal(self, nonce: bytes, offset: int, plaintext: bytes) -> bytes:
        return self._cipher(nonce[:SALT_SIZE]).seal(nonce[-12:], offset, plaintext)

    def open(self, nonce: bytes, offset: int, sealed: bytes) -> bytes | None:
        return self._cipher(nonce[:SALT_SIZE]).open(nonce[-12:], offset, sealed)
