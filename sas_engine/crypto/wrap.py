"""Sealing keys and other small secrets: AES-256-GCM, stored as nonce, ciphertext, tag."""

import os

from Crypto.Cipher import AES

_NONCE_SIZE = 12
_TAG_SIZE = 16
WRAP_OVERHEAD = _NONCE_SIZE + _TAG_SIZE


def wrap(key: bytes, plaintext: bytes, context: bytes = b"") -> bytes:
    nonce = os.urandom(_NONCE_SIZE)
    cipher = AES.new(key, AES.MODE_GCM, nonce=nonce)
    cipher.update(context)
    return nonce + b"".join(cipher.encrypt_and_digest(plaintext))


def unwrap(key: bytes, wrapped: bytes, context: bytes = b"") -> bytes | None:
    """The plaintext, or None if the key, the context or any byte is not the one that was used."""
    if len(wrapped) < WRAP_OVERHEAD:
        return None
    cipher = AES.new(key, AES.MODE_GCM, nonce=wrapped[:_NONCE_SIZE])
    cipher.update(context)
    try:
        return cipher.decrypt_and_verify(wrapped[_NONCE_SIZE:-_TAG_SIZE], wrapped[-_TAG_SIZE:])
    except ValueError:
        return None
