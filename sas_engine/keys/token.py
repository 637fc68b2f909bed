"""Keys wrapped for a token's private key, which never leaves the token.

The host keeps a challenge and the wrapped key. The token's response to the challenge (an RSA
decryption, or ECDH with an ephemeral point) yields the wrapping key. Both are what a PIV key's
key-management slot offers.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from sas_engine.crypto.kdf import derive
from sas_engine.crypto.wrap import unwrap, wrap
from sas_engine.errors import BadInput, NotFound, Unavailable
from sas_engine.keys.base import NO_SECRETS, Key, Secrets, Store
from sas_engine.keys.document import from_text, to_text, well_formed
from sas_engine.keys.pkcs11_access import MODULE_VARIABLE, choose_token, logged_in

if TYPE_CHECKING:
    import pkcs11

_OWN_LABEL = "sas"
_RSA_BITS = 2048


@dataclass(frozen=True, slots=True)
class TokenCopy:
    module: str
    label: str
    serial: str
    key_id: str
    challenge: str
    wrapped: str

    store: ClassVar[Store] = Store.TOKEN
    guarded: ClassVar[bool] = True

    @property
    def place(self) -> str:
        return f"token:{self.serial}:{self.label}"

    def location(self, name: str, folder: Path) -> str:
        return f"{self.label} ({self.serial}), key {self.key_id}"

    def read(self, name: str, folder: Path, secrets: Secrets) -> bytes:
        module = os.environ.get(MODULE_VARIABLE) or self.module
        with logged_in(module, self.label, self.serial, secrets) as session:
            return self.open_in(session, name)

    def open_in(self, session: "pkcs11.Session", name: str) -> bytes:
        with well_formed(f"The record of key '{name}'"):
            challenge, wrapped = from_text(self.challenge), from_text(self.wrapped)
        for private in _private_keys(session):
            if private.id.hex() == self.key_id:
                secret = unwrap(_wrapping_key(_respond(private, challenge), challenge), wrapped)
                if secret is not None:
                    return secret
        raise NotFound(
            f"Token '{self.label}' no longer has the private key that protects key '{name}'. "
            "Use a spare, or import the key again."
        )

    def erase(self, name: str, folder: Path, fingerprint: str) -> None:
        """The key pair stays on the token: other keys, or other software, may use it."""


@dataclass(frozen=True, slots=True)
class OnToken:
    """Keep the key behind a token. `token` is a label or serial number, `key_pair` a label or hex id."""

    secrets: Secrets = field(default=NO_SECRETS, repr=False)
    token: str | None = None
    key_pair: str | None = None
    module: str | None = None

    def keep(self, key: Key, folder: Path) -> TokenCopy:
        token = choose_token(self.module, self.token)
        with logged_in(token.module, token.label, token.serial, self.secrets, writable=True) as session:
            private = _choose_private_key(session, token.label, self.key_pair)
            challenge, response = _new_challenge(_public_key(session, private))
            wrapped = wrap(_wrapping_key(response, challenge), key.secret)
            copy = TokenCopy(
                token.module,
                token.label,
                token.serial,
                private.id.hex(),
                to_text(challenge),
                to_text(wrapped),
            )
            try:
                copy.open_in(session, key.name)
            except NotFound:
                raise Unavailable(
                    f"Key pair {copy.key_id} of token '{token.label}' doesn't undo its own public key. "
                    "Choose another with --key-pair."
                ) from None
        return copy


def _wrapping_key(response: bytes, challenge: bytes) -> bytes:
    return derive(response, challenge, b"token wrapping key")


def _private_keys(session: "pkcs11.Session") -> list[Any]:
    from pkcs11 import Attribute, ObjectClass

    return list(session.get_objects({Attribute.CLASS: ObjectClass.PRIVATE_KEY}))


def _is_fit(private: Any) -> bool:
    from pkcs11 import Attribute, KeyType

    if private[Attribute.EXTRACTABLE] or not private[Attribute.SENSITIVE]:
        return False
    if private.key_type == KeyType.RSA:
        return bool(private[Attribute.DECRYPT])
    return bool(private.key_type == KeyType.EC and private[Attribute.DERIVE])


def _choose_private_key(session: "pkcs11.Session", token: str, wanted: str | None) -> Any:
    """The one asked for; else SAS's own; else the only fit one; else a new one."""
    present = _private_keys(session)
    if wanted is not None:
        named = [key for key in present if wanted == key.label or wanted.lower() == key.id.hex()]
        if not named:
            raise NotFound(f"Token '{token}' has no key pair '{wanted}'. It has: {_names(present)}.")
        if not _is_fit(named[0]):
            raise BadInput(
                f"Key pair '{wanted}' can be extracted from the token, or can't decrypt. "
                "Choose a non-extractable RSA or elliptic-curve key for decryption or key agreement."
            )
        return named[0]
    fit = [key for key in present if _is_fit(key)]
    fit = [key for key in fit if key.label == _OWN_LABEL][:1] or fit
    if len(fit) > 1:
        raise BadInput(f"Token '{token}' has several key pairs: {_names(fit)}. Choose one with --key-pair.")
    return fit[0] if fit else _generate(session, token)


def _names(keys: list[Any]) -> str:
    return ", ".join(f"'{key.label}' ({key.id.hex()})" for key in keys) or "none"


def _generate(session: "pkcs11.Session", token: str) -> Any:
    import pkcs11
    from pkcs11 import Attribute

    try:
        _, private = session.generate_keypair(
            pkcs11.KeyType.RSA,
            _RSA_BITS,
            id=os.urandom(8),
            label=_OWN_LABEL,
            store=True,
            capabilities=pkcs11.MechanismFlag.ENCRYPT | pkcs11.MechanismFlag.DECRYPT,
            private_template={Attribute.SENSITIVE: True, Attribute.EXTRACTABLE: False},
        )
    except pkcs11.PKCS11Error as error:
        raise Unavailable(
            f"Token '{token}' has no key pair for decryption and didn't make one ({type(error).__name__}). "
            "Make one with the token's own tool (on a PIV key, in slot 9d)."
        ) from None
    return private


def _public_key(session: "pkcs11.Session", private: Any) -> object:
    """From the token's public key object or, as some smart cards have none, its certificate."""
    from cryptography import x509
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.serialization import load_der_public_key
    from pkcs11 import Attribute, KeyType, ObjectClass
    from pkcs11.util.ec import encode_ec_public_key
    from pkcs11.util.rsa import encode_rsa_public_key

    def having(kind: ObjectClass) -> list[Any]:
        return list(session.get_objects({Attribute.CLASS: kind, Attribute.ID: private.id}))

    encode = encode_rsa_public_key if private.key_type == KeyType.RSA else encode_ec_public_key
    try:
        if publics := having(ObjectClass.PUBLIC_KEY):
            return load_der_public_key(encode(publics[0]))
        if certificates := having(ObjectClass.CERTIFICATE):
            return x509.load_der_x509_certificate(certificates[0][Attribute.VALUE]).public_key()
    except (ValueError, UnsupportedAlgorithm):
        pass
    return None


def _new_challenge(public: object) -> tuple[bytes, bytes]:
    """A challenge, and the response that only the holder of the private key can give again."""
    from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
    from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

    if isinstance(public, rsa.RSAPublicKey) and public.key_size >= _RSA_BITS:
        # Every smart card has PKCS #1 v1.5. Its padding oracle would need the PIN, which decrypts anyway.
        response = os.urandom(32)
        return public.encrypt(response, padding.PKCS1v15()), response
    if isinstance(public, ec.EllipticCurvePublicKey) and public.key_size >= 256:
        ephemeral = ec.generate_private_key(public.curve)
        point = ephemeral.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        return point, ephemeral.exchange(ec.ECDH(), public)
    raise BadInput(
        "The token's key pair is too weak, or its public key can't be read. "
        "Choose one of at least RSA-2048 or P-256 with --key-pair."
    )


def _respond(private: Any, challenge: bytes) -> bytes:
    from pkcs11 import KDF, Attribute, KeyType, Mechanism, MechanismFlag

    if private.key_type == KeyType.RSA:
        return bytes(private.decrypt(challenge, mechanism=Mechanism.RSA_PKCS))
    coordinate_size = len(challenge) // 2
    shared = private.derive_key(
        KeyType.GENERIC_SECRET,
        coordinate_size * 8,
        mechanism=Mechanism.ECDH1_DERIVE,
        mechanism_param=(KDF.NULL, None, challenge),
        capabilities=MechanismFlag(0),
        template={Attribute.SENSITIVE: False, Attribute.EXTRACTABLE: True},
    )
    return bytes(shared[Attribute.VALUE])
