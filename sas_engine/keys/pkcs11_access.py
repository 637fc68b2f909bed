"""Finding PKCS#11 tokens, logging in to one, and putting its errors into words."""

import os
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sas_engine.errors import BadInput, SasError, Unavailable, WrongSecret
from sas_engine.keys.base import Question, SecretKind, Secrets

if TYPE_CHECKING:
    import pkcs11

MODULE_VARIABLE = "SAS_PKCS11_MODULE"
_USUAL_MODULES = ("opensc-pkcs11.so", "softhsm/libsofthsm2.so")
_LIBRARY_FOLDERS = (f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}", "/usr/lib64", "/usr/lib")

# A module's state, logins included, belongs to the whole process.
_module_lock = threading.RLock()


class TokenAbsent(Unavailable):
    """The token isn't plugged in, or was pulled out."""


class PinLocked(Unavailable):
    """The token has had too many wrong PINs."""


class WrongPin(WrongSecret):
    """The token refused the PIN. Each try counts towards locking it, so never try again unasked."""


class _RequestFailed(Unavailable):
    """The module gave no reason that people can act on."""


@dataclass(frozen=True, slots=True)
class TokenInfo:
    label: str
    serial: str
    model: str
    module: str


def installed_modules() -> list[str]:
    """The module that the environment names, or else those of the usual ones that are installed."""
    if named := os.environ.get(MODULE_VARIABLE):
        return [named]
    found = []
    for name in _USUAL_MODULES:
        paths = (Path(folder, name) for folder in _LIBRARY_FOLDERS)
        found += [str(path) for path in paths if path.exists()][:1]
    return found


def list_tokens(module: str | None = None) -> list[TokenInfo]:
    modules = [module] if module else installed_modules()
    if not modules:
        raise Unavailable("No PKCS#11 module is installed. Install OpenSC, or name yours with --module.")
    found = []
    for path in modules:
        # A bare file name is for the dynamic loader to find.
        path = os.path.abspath(path) if os.sep in path else path
        with _tokens(path, "the token") as tokens:
            found += [TokenInfo(token.label, _serial(token), token.model, path) for token in tokens]
    return found


def choose_token(module: str | None, wanted: str | None) -> TokenInfo:
    """The token with this label or serial number, or the only one."""
    present = list_tokens(module)
    matches = [token for token in present if wanted in (None, token.label, token.serial)]
    if len(matches) == 1:
        return matches[0]
    names = ", ".join(f"'{token.label}' ({token.serial})" for token in matches or present)
    if matches:
        raise BadInput(f"Several tokens are plugged in: {names}. Give one's label or serial with --token.")
    if present:
        raise TokenAbsent(f"No token '{wanted}' is plugged in. Plug it in, or choose from {names}.")
    raise TokenAbsent("No token is plugged in. Plug one in, or name its PKCS#11 module with --module.")


@contextmanager
def logged_in(
    module: str, label: str, serial: str, secrets: Secrets, *, writable: bool = False
) -> Iterator["pkcs11.Session"]:
    """A session on one token. The PIN is asked for only if it is there, and is sent once."""
    subject = f"token '{label}'"
    try:
        with _tokens(module, subject) as tokens:
            token = _find(tokens, label, serial)
            if token is None:
                raise TokenAbsent(f"Token '{label}' isn't plugged in. Plug it in, or use a spare.")
            with _log_in(token, secrets, writable) as session:
                yield session
    except _RequestFailed:
        # Modules report a token that was pulled out with all sorts of errors, so look again.
        with _tokens(module, subject) as tokens:
            if _find(tokens, label, serial) is None:
                raise _removed(subject) from None
        raise


def _find(tokens: list["pkcs11.Token"], label: str, serial: str) -> "pkcs11.Token | None":
    return next((token for token in tokens if (token.label, _serial(token)) == (label, serial)), None)


def _log_in(token: "pkcs11.Token", secrets: Secrets, writable: bool) -> "pkcs11.Session":
    import pkcs11

    flag = pkcs11.TokenFlag
    if token.flags & flag.USER_PIN_LOCKED:
        raise pkcs11.PinLocked
    last_try = bool(token.flags & flag.USER_PIN_FINAL_TRY)
    pin = secrets.answer(Question(SecretKind.PIN, token.label, last_try))
    if not pin or not pin.isprintable():
        raise BadInput("The PIN is empty or isn't plain text, so it wasn't tried. Give the token's PIN.")
    return token.open(rw=writable and not token.flags & flag.WRITE_PROTECTED, user_pin=pin)


@contextmanager
def _tokens(module: str, subject: str) -> Iterator[list["pkcs11.Token"]]:
    """The module is started afresh each time, so that it sees what was plugged in meanwhile."""
    try:
        import pkcs11
    except ImportError:
        raise Unavailable("Token support isn't installed. Install SAS with its `token` extra.") from None
    with _module_lock:
        try:
            library = pkcs11.lib(module)
        except (pkcs11.PKCS11Error, RuntimeError) as error:
            raise Unavailable(
                f"The PKCS#11 module {module} doesn't start ({str(error) or type(error).__name__}). "
                f"Install it, or name another with --module or {MODULE_VARIABLE}."
            ) from None
        try:
            yield list(library.get_tokens(token_flags=pkcs11.TokenFlag.TOKEN_INITIALIZED))
        except pkcs11.PKCS11Error as error:
            raise _explain(error, subject) from None
        finally:
            with suppress(pkcs11.PKCS11Error):
                library.finalize()


def _serial(token: "pkcs11.Token") -> str:
    return token.serial.decode("ascii", "replace").strip("\0 ")


def _explain(error: Exception, subject: str) -> SasError:
    import pkcs11

    match error:
        case pkcs11.PinIncorrect() | pkcs11.PinInvalid() | pkcs11.PinLenRange():
            return WrongPin(f"Wrong PIN for {subject}. Check it first: a few wrong tries lock a token.")
        case pkcs11.PinLocked():
            return PinLocked(f"The PIN of {subject} is locked. Unblock it with its PUK, or use a spare.")
        case pkcs11.PinExpired():
            return PinLocked(f"The PIN of {subject} has expired. Change it with the token's own tool.")
        case pkcs11.DeviceRemoved() | pkcs11.TokenNotPresent():
            return _removed(subject)
    cause = str(error) or type(error).__name__
    return _RequestFailed(f"A request to {subject} failed ({cause}). Plug it in again, or use a spare.")


def _removed(subject: str) -> TokenAbsent:
    return TokenAbsent(f"SAS was using {subject} when it was removed. Plug it in and try again.")
