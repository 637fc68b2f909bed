"""A policy: which apps may use a card, where on it, and how they must be started."""

import json
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, lru_cache, partial
from typing import Any, Self

from sas_engine.errors import Damaged, Unavailable
from sas_engine.policy.digests import Digests

MAX_APPS = 100_000
MAX_RULES = 1_000

_MAGIC = b"sas-policy"
_VERSION = 2
_MATCHES_KEPT = 1024
_MAX_UNPACKED = 256 << 20


class Launcher(StrEnum):
    REQUIRED = "required"
    OPTIONAL = "optional"


class Mode(StrEnum):
    ENFORCE = "enforce"
    LEARN = "learn"


class Home(StrEnum):
    """Where launched apps keep their settings, caches, autosaves and temporary files."""

    MACHINE = "machine"
    CARD = "card"


@dataclass(frozen=True, slots=True)
class Build:
    """One approved version of an app. Every digest that it has must match, and it has at least one."""

    md5: str | None
    sha256: str | None

    def matches(self, digests: Digests) -> bool:
        return (
            bool(self.md5 or self.sha256)
            and self.md5 in (None, digests.md5)
            and self.sha256 in (None, digests.sha256)
        )


@dataclass(frozen=True, slots=True)
class Shortcut:
    """How people know and start an app. It grants nothing."""

    title: str = ""
    icon: str = ""
    """A name in the icon theme, or a path."""
    arguments: tuple[str, ...] = ()
    """What to pass to the program when it is started from its icon."""
    wrapper: str = ""
    """The real path of the script that normally starts the program."""
    wrapper_arguments: tuple[str, ...] = ()
    """What that script passes to the program, ahead of its own arguments."""


@dataclass(frozen=True, slots=True)
class App:
    """An approved program. Its digests identify it; `path` only says where to look for it."""

    name: str
    """Unique in its policy. Rules refer to it."""
    path: str
    md5: str | None
    sha256: str | None
    read_only: bool = False
    earlier: tuple[Build, ...] = ()
    """Versions that are still accepted while an update rolls out, newest first."""
    shortcut: Shortcut = Shortcut()
    interpreter: tuple[str, ...] = ()
    """For a script or a .jar: the interpreter's absolute path, then what it is passed ahead of the file."""

    @property
    def build(self) -> Build:
        return Build(self.md5, self.sha256)

    @property
    def builds(self) -> tuple[Build, ...]:
        return self.build, *self.earlier

    @property
    def shortcuts(self) -> tuple[Shortcut, ...]:
        """One for each icon that it gets on a kiosk."""
        return (self.shortcut,)

    @property
    def title(self) -> str:
        return self.shortcut.title or self.name


@dataclass(frozen=True, slots=True)
class Rule:
    """A limit on the paths that match `pattern`, and on all that is below them."""

    pattern: str
    apps: tuple[str, ...] = ()
    """The names of the only apps that may use them. Empty: every approved app."""
    read_only: bool = False


@dataclass(frozen=True)
class Policy:
    name: str
    revision: int = 1
    launcher: Launcher = Launcher.REQUIRED
    sealed: bool = False
    mode: Mode = Mode.ENFORCE
    apps: tuple[App, ...] = ()
    rules: tuple[Rule, ...] = ()
    log_file_names: bool = False
    home: Home = Home.MACHINE
    strict: bool = False
    """Sealed, with the home on the card, whatever `sealed` and `home` say. It holds against the user too."""
    environment: tuple[str, ...] = ()
    """The names of further variables that launched apps get from their caller."""

    @property
    def format_version(self) -> int:
        """The oldest that can say all of it, so that an older SAS refuses only what it can't honour."""
        newer = self.home is Home.CARD or self.strict or self.environment
        return 2 if newer or any(app.interpreter for app in self.apps) else 1

    @property
    def keeps_home_on_card(self) -> bool:
        return self.home is Home.CARD or self.strict

    @property
    def hides_paths(self) -> bool:
        """Whether a rule keeps some path from some app."""
        return any(rule.apps for rule in self.rules)

    def match(self, digests: Digests) -> App | None:
        """The app that a program with these digests is. An entry with SHA-256 beats an MD5-only one."""
        return self._remembered_match(digests)

    def app_named(self, name: str) -> App | None:
        return self._by_name.get(name)

    def app_behind(self, wrapper: str) -> App | None:
        """The app that was approved in place of the script whose real path is `wrapper`."""
        return self._by_wrapper.get(wrapper)

    def to_bytes(self) -> bytes:
        """The form kept on a card and in a bundle: a version line, then deflated JSON.

        Apps are stored as columns, with the rare fields apart, which halves the time to load them.
        """
        body: dict[str, object] = {
            "name": self.name,
            "revision": self.revision,
            "launcher": self.launcher,
            "sealed": self.sealed,
            "mode": self.mode,
            "log_file_names": self.log_file_names,
            "rules": [(rule.pattern, rule.apps, rule.read_only) for rule in self.rules],
            "names": [app.name for app in self.apps],
            "paths": [app.path for app in self.apps],
            "md5": [app.md5 for app in self.apps],
            "sha256": [app.sha256 for app in self.apps],
            "read_only": [app.read_only for app in self.apps],
            "details": list(_details(self.apps)),
        }
        if (version := self.format_version) > 1:
            body |= {
                "home": self.home,
                "strict": self.strict,
                "environment": self.environment,
                "interpreters": [
                    (at, app.interpreter) for at, app in enumerate(self.apps) if app.interpreter
                ],
            }
        packed = zlib.compress(json.dumps(body, separators=(",", ":")).encode(), 1)
        return b"%s %d\n%s" % (_MAGIC, version, packed)

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        try:
            body = json.loads(_unpack(stored))
            return cls(
                name=_typed(body["name"], str),
                revision=_typed(body["revision"], int),
                launcher=Launcher(body["launcher"]),
                sealed=_typed(body["sealed"], bool),
                mode=Mode(body["mode"]),
                apps=_apps(body),
                rules=tuple(
                    Rule(_typed(pattern, str), _strings(apps), _typed(read_only, bool))
                    for pattern, apps, read_only in body["rules"]
                ),
                log_file_names=_typed(body["log_file_names"], bool),
                home=Home(body.get("home", Home.MACHINE)),
                strict=_typed(body.get("strict", False), bool),
                environment=_strings(body.get("environment", [])),
            )
        except (ValueError, TypeError, LookupError, RecursionError, zlib.error):
            raise Damaged(
                "The stored policy can't be read. Apply it again with `sas policy apply`."
            ) from None

    @cached_property
    def _remembered_match(self) -> Callable[[Digests], App | None]:
        # A mount meets few programs, so a scan for each costs less time and memory than an index of all.
        return lru_cache(_MATCHES_KEPT)(partial(_match, self.apps))

    @cached_property
    def _by_wrapper(self) -> dict[str, App]:
        return {app.shortcut.wrapper: app for app in reversed(self.apps) if app.shortcut.wrapper}

    @cached_property
    def _by_name(self) -> dict[str, App]:
        return {app.name: app for app in self.apps}


def _match(apps: tuple[App, ...], digests: Digests) -> App | None:
    md5, sha256 = digests.md5, digests.sha256
    near = [app for app in apps if app.sha256 == sha256 or app.md5 == md5 or app.earlier]
    matching = [(app, build) for app in near for build in app.builds if build.matches(digests)]
    return min(matching, key=lambda pair: not pair[1].sha256)[0] if matching else None


def _unpack(stored: bytes) -> bytes:
    heading, _, packed = stored.partition(b"\n")
    magic, version = heading.split(b" ")
    if magic != _MAGIC or int(version) < 1:
        raise ValueError("not a policy")
    if int(version) > _VERSION:
        raise Unavailable("The policy was written by a newer SAS. Update SAS on this machine.")
    inflater = zlib.decompressobj()
    body = inflater.decompress(packed, _MAX_UNPACKED)
    if not inflater.eof:
        raise ValueError("cut short or too large")
    return body


def _details(apps: tuple[App, ...]) -> Iterator[object]:
    plain = Shortcut()
    for index, app in enumerate(apps):
        if app.earlier or app.shortcut != plain:
            # Spelt out, so that a new field of `Shortcut` can't change the stored form unnoticed.
            way = app.shortcut
            shortcut = way.title, way.icon, way.arguments, way.wrapper, way.wrapper_arguments
            yield index, [(build.md5, build.sha256) for build in app.earlier], shortcut


def _apps(body: dict[str, Any]) -> tuple[App, ...]:
    digest: set[type] = {str, type(None)}
    kinds: dict[str, set[type]] = {
        "names": {str},
        "paths": {str},
        "md5": digest,
        "sha256": digest,
        "read_only": {bool},
    }
    if any(not set(map(type, body[column])) <= allowed for column, allowed in kinds.items()):
        raise TypeError("a column holds the wrong type")
    apps = [App(*row) for row in zip(*(body[column] for column in kinds), strict=True)]
    for index, earlier, (title, icon, arguments, wrapper, passed) in body["details"]:
        app = apps[index]
        builds = tuple(Build(_typed(md5, *digest), _typed(sha256, *digest)) for md5, sha256 in earlier)
        shortcut = Shortcut(
            _typed(title, str), _typed(icon, str), _strings(arguments), _typed(wrapper, str), _strings(passed)
        )
        apps[index] = App(app.name, app.path, app.md5, app.sha256, app.read_only, builds, shortcut)
    for index, interpreter in body.get("interpreters", ()):
        apps[index] = replace(apps[index], interpreter=_strings(interpreter))
    return tuple(apps)


def _typed(value: Any, *kinds: type) -> Any:
    if type(value) not in kinds:
        raise TypeError("a field holds the wrong type")
    return value


def _strings(values: Any) -> tuple[str, ...]:
    return tuple(_typed(value, str) for value in _typed(values, list))
