"""Key derivation. The parameters are part of the card format, since a card shows none in the clear."""

from Crypto.Hash import SHA256
from Crypto.Protocol import KDF

KEY_SIZE = 32


def derive(secret: bytes, salt: bytes, purpose: bytes) -> bytes:
    """One key per salt and purpose from a secret that is already random: HKDF-SHA-256."""
    key = KDF.HKDF(secret, KEY_SIZE, salt, SHA256, context=b"sas/1 " + purpose)
    assert isinstance(key, bytes)
    return key


def stretch(passphrase: bytes, salt: bytes) -> bytes:
    """A key from a passphrase: Argon2id, at RFC 9106's setting for machines short of memory."""
    return KDF.argon2(
        passphrase,
        KEY_SIZE,
        salt=salt,
        time_cost=3,
        memory_cost=64 * 1024,
        lanes=4,
        variant=KDF.Argon2Variant.ARGON2ID,
    )
