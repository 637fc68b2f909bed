"""Changes to a policy's list of apps, and how that list compares with this machine's files."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

from sas_engine.errors import BadInput, Busy, Cancelled, Denied, NotFound, SasError
from sas_engine.policy import packages, programs
from sas_engine.policy.digests import Digests, digests_at
from sas_engine.policy.natures import Nature, nature_of
from sas_engine.policy.policy import App, Build, Policy, Shortcut
from sas_engine.progress import OnProgress, unwatched

EARLIER_BUILDS_KEPT = 4


class AppState(StrEnum):
    APPROVED = "approved"
    CHANGED = "changed"
    MISSING = "missing"
    MD5_ONLY = "md5-only"


@dataclass(frozen=True, slots=True)
class AppStatus:
    app: App
    state: AppState
    found: Digests | None = None
    """Of the file now at the app's path, or where its link leads."""
    successor: tuple[App, ...] = ()
    """The program that the app's link has moved to, and then its helpers."""


def status_of(app: App, on_progress: OnProgress = unwatched) -> AppStatus:
    """An entry that names no path on this machine has nothing to be compared with."""
    if app.package:
        return AppStatus(app, AppState.APPROVED if packages.programs(app.package) else AppState.MISSING)
    if successor := _successor(app, on_progress):
        return AppStatus(
            app, AppState.CHANGED, Digests(successor[0].md5 or "", successor[0].sha256 or ""), successor
        )
    found = None
    if app.path.startswith("/"):
        if not os.path.isfile(app.path):
            return AppStatus(app, AppState.MISSING)
        try:
            found = digests_at(app.path, on_progress)
        except (NotFound, Denied, BadInput, Busy):
            return AppStatus(app, AppState.MISSING)
        if not any(build.matches(found) for build in app.builds):
            return AppStatus(app, AppState.CHANGED, found)
    return AppStatus(app, AppState.APPROVED if app.sha256 else AppState.MD5_ONLY, found)


def _successor(app: App, on_progress: OnProgress) -> tuple[App, ...]:
    if not app.link or not os.path.isfile(app.link) or os.path.realpath(app.link) == app.path:
        return ()
    try:
        found = programs.resolve(app.link, on_progress).apps
    except Cancelled:
        raise
    except SasError:
        return ()
    return found if found[0].path != app.path else ()


def moved(app: App, successor: App) -> App:
    """`app` as the program that its link leads to now. Its wrapper scripts in the old folder move too."""
    old, new = app.path.split("/"), successor.path.split("/")
    while old and new and old[-1] == new[-1]:
        del old[-1], new[-1]
    before, after = "/".join(old) + "/", "/".join(new) + "/"

    def relocated(path: str) -> str:
        return after + path.removeprefix(before) if path.startswith(before) else path

    first, *others = (
        replace(
            way,
            icon=relocated(way.icon),
            wrapper=relocated(way.wrapper),
            arguments=tuple(map(relocated, way.arguments)),
            wrapper_arguments=tuple(map(relocated, way.wrapper_arguments)),
        )
        for way in app.ways
    )
    app = with_build(app, successor.build)
    return replace(app, path=successor.path, shortcut=first, other_ways=tuple(others))


def with_build(app: App, build: Build) -> App:
    """Make `build` the current one. The others stay accepted, unless it says the same more exactly."""
    earlier = [each for each in app.builds if not _same_file(each, build)][:EARLIER_BUILDS_KEPT]
    return replace(app, md5=build.md5, sha256=build.sha256, earlier=tuple(earlier))


def without_apps(policy: Policy, names: set[str]) -> Policy:
    for rule in policy.rules:
        if rule.apps and names.issuperset(rule.apps):
            raise BadInput(
                f"The rule on {rule.pattern} would be left with no app. Change or remove that rule first."
            )
    return replace(
        policy,
        apps=tuple(app for app in policy.apps if app.name not in names),
        rules=tuple(
            replace(rule, apps=tuple(name for name in rule.apps if name not in names))
            for rule in policy.rules
        ),
    )


class Whitelist:
    """A list of apps being added to. One program has one entry, so no second one can evade its limits."""

    def __init__(self, apps: Iterable[App]) -> None:
        self._apps: dict[str, App] = {}
        self._by_digest: dict[str, list[str]] = {}
        self._by_path: dict[str, str] = {}
        self._by_role: dict[tuple[str, str], str] = {}
        self._numbers: Counter[str] = Counter()
        for app in apps:
            self._keep(app)
        # An entry stands for one file of each batch: a second file of its name is another app.
        self._touched: set[str] = set()
        self._added_as: dict[str, str] = {}
        """The entry that each app of this batch became, for the helpers that follow it."""

    @property
    def apps(self) -> tuple[App, ...]:
        return tuple(self._apps.values())

    def add(self, new: App, *, read_only: bool | None = None) -> App:
        """Approve `new`, as a further entry or a new version of one. `read_only=None` leaves that flag."""
        app: App | None
        if new.helper_of:
            new = replace(new, helper_of=self._added_as.get(new.helper_of, new.helper_of))
        if new.package:
            known = (app for app in self._apps.values() if app.package == new.package)
            app = next(known, None) or replace(new, name=self._free_name(new.name))
        elif app := self._same_program(new.build):
            app = _with_details(_completed(app, new.build), new)
        elif app := self._predecessor(new):
            halves = not (app.md5 and new.md5) and not (app.sha256 and new.sha256)
            if halves:
                app = replace(app, md5=app.md5 or new.md5, sha256=app.sha256 or new.sha256)
            else:
                app = replace(with_build(app, new.build), path=new.path)
            if _changes_kind(app, new):
                # A script's digest must not pass for a binary's, nor the other way round.
                app = replace(app, earlier=(), interpreter=new.interpreter)
            app = _with_details(app, new)
        else:
            name = self._free_name(new.name)
            app = new if name == new.name else replace(new, name=name)
        if read_only not in (None, app.read_only):
            app = replace(app, read_only=bool(read_only))
        if not new.helper_of:
            self._added_as[new.name] = app.helper_of or app.name
        elif not app.helper_of and app.name not in self._added_as.values() and not app.shortcut.title:
            app = replace(app, helper_of=new.helper_of)
        if app.helper_of:
            app = replace(app, shortcut=Shortcut(), other_ways=(), link="")
        self._touched.add(app.name)
        self._keep(app)
        return app

    def _keep(self, app: App) -> None:
        self._apps[app.name] = app
        self._by_path.setdefault(app.path, app.name)
        if app.link or app.helper_of:
            self._by_role[_role(app)] = app.name
        for build in app.builds:
            for digest in (build.md5, build.sha256):
                if digest and app.name not in (names := self._by_digest.setdefault(digest, [])):
                    names.append(app.name)

    def _same_program(self, build: Build) -> App | None:
        for digest in (build.sha256, build.md5):
            for name in self._by_digest.get(digest or "", ()):
                if any(_same_file(build, each) for each in self._apps[name].builds):
                    return self._apps[name]
        return None

    def _predecessor(self, new: App) -> App | None:
        """The entry at the same path or link, or the one of the same name whose file has moved."""
        app = self._apps.get(self._by_path.get(new.path, "")) if new.path else None
        if not app and (new.link or new.helper_of):
            app = self._apps.get(self._by_role.get(_role(new), ""))
        if not app and (namesake := self._apps.get(new.name)):
            moved = namesake.path.startswith("/") and not os.path.lexists(namesake.path)
            app = namesake if moved and _is_here(new) else None
        return app if app and app.name not in self._touched else None

    def _free_name(self, wanted: str) -> str:
        name = wanted
        while name in self._apps:
            self._numbers[wanted] += 1
            name = f"{wanted}-{self._numbers[wanted] + 1}"
        return name


def _changes_kind(app: App, new: App) -> bool:
    """An imported checksum names no interpreter, and may be a script's all the same."""
    if not app.interpreter:
        return bool(new.interpreter)
    with contextlib.suppress(OSError):
        return not new.interpreter and nature_of(new.path) in (Nature.BINARY, Nature.INTERPRETER)
    return False


def _role(app: App) -> tuple[str, str]:
    """What stays the same when a new version is installed in a folder of its own."""
    return (app.helper_of, os.path.basename(app.path)) if app.helper_of else ("", app.link)


def _is_here(app: App) -> bool:
    return app.path.startswith("/") and os.path.isfile(app.path)


def _same_file(one: Build, other: Build) -> bool:
    """They have a kind of digest in common, and agree on all that they have in common."""
    shared = [pair for pair in ((one.md5, other.md5), (one.sha256, other.sha256)) if all(pair)]
    return bool(shared) and all(mine == theirs for mine, theirs in shared)


def _completed(app: App, build: Build) -> App:
    """Make the build of `app` that is `build` the current one, with any digest that it lacked."""
    known = next(each for each in app.builds if _same_file(each, build))
    whole = Build(known.md5 or build.md5, known.sha256 or build.sha256)
    return app if whole == app.build else with_build(app, whole)


def _with_details(app: App, new: App) -> App:
    """Take from `new` what it knows beyond `app`."""
    if new.path != app.path and _is_here(new) and (not _is_here(app) or (new.link and new.link == app.link)):
        app = replace(app, path=new.path)
    link = new.link if new.link and new.path == app.path else app.link
    first, *others = _with_way(app.ways, new.shortcut)
    interpreter = new.interpreter or app.interpreter
    return replace(app, shortcut=first, other_ways=tuple(others), link=link, interpreter=interpreter)


def _with_way(ways: tuple[Shortcut, ...], given: Shortcut) -> list[Shortcut]:
    """A way with the same title or arguments is brought up to date. Any other is a further one."""
    if given == Shortcut():
        return list(ways)
    for at, old in enumerate(ways):
        if old == Shortcut() or old.arguments == given.arguments or (old.title and old.title == given.title):
            shown = old if old.title and not given.title else given
            wrapped = given if given.wrapper else old
            way = replace(shown, wrapper=wrapped.wrapper, wrapper_arguments=wrapped.wrapper_arguments)
            return [*ways[:at], way, *ways[at + 1 :]]
    return [*ways, given]
