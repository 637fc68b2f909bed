"""The apps of a policy: approving them, withdrawing them, and keeping up with their updates."""

import contextlib
import os
import stat
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from sas_engine import audit, text
from sas_engine.api.policies import Change, edit_policy, find_app
from sas_engine.policy import programs, store, whitelist
from sas_engine.policy.checksums import parse_checksums
from sas_engine.policy.desktop import DesktopEntry, installed_entries
from sas_engine.policy.policy import App, Build, Policy
from sas_engine.policy.programs import Nature, some_of
from sas_engine.policy.whitelist import AppState, AppStatus, Whitelist
from sas_engine.progress import OnProgress, unwatched


def installed_apps() -> list[DesktopEntry]:
    """The applications in the menu. `allow` takes an entry's `path`."""
    return installed_entries()


def allow(
    name: str,
    targets: Iterable[str | Path],
    *,
    read_only: bool | None = None,
    on_progress: OnProgress = unwatched,
) -> Change:
    """Approve binaries, commands, .desktop files or folders: all of them, or none if one is refused.

    With `read_only=None`, a new app may write and a known one stays as it is.
    """
    store.load(name)
    found = [programs.resolve(str(target), on_progress) for target in targets]
    apps = [app for each in found for app in each.apps]
    notices = [notice for each in found for notice in each.notices]
    return add_apps(name, apps, read_only=read_only, notices=notices)


def is_checksum_list(path: Path) -> bool:
    """Whether a dropped file is for `import_checksums` rather than for `allow`."""
    with contextlib.suppress(OSError):
        return (
            path.is_file()
            and path.suffix.lower() != ".desktop"
            and programs.nature_of(str(path)) == Nature.OTHER
        )
    return False


def import_checksums(
    name: str, path: Path, *, read_only: bool | None = None, encoding: str | None = None
) -> Change:
    """Approve every file in a checksum list, or none if a line is bad."""
    apps = parse_checksums(text.read_text(path, encoding=encoding), str(path))
    shells = [app.name for app in apps if programs.has_interpreter_name(app.name)]
    change = add_apps(name, apps, read_only=read_only, notices=map(programs.interpreter_warning, shells[:8]))
    if weak := sum(not app.sha256 for app in change.apps):
        notice = (
            f"MD5 only: {weak:,} of these. Two files can be made to share an MD5, so add SHA-256 "
            f"with `sas policy refresh {name}`, or import a sha256sum list."
        )
        return replace(change, notices=(*change.notices, notice))
    return change


def add_apps(
    name: str, apps: Sequence[App], *, read_only: bool | None = None, notices: Iterable[str] = ()
) -> Change:
    """Approve apps whose digests are known."""
    entries: dict[str, App] = {}

    def add(policy: Policy) -> Policy:
        listed = Whitelist(policy.apps)
        for app in apps:
            entry = listed.add(app, read_only=read_only)
            entries[entry.name] = entry
        return replace(policy, apps=listed.apps)

    change = edit_policy(name, add)
    return replace(
        change, apps=tuple(entries.values()), notices=(*notices, *change.notices, *_overlap_notice(change))
    )


def remove_apps(name: str, apps: Iterable[str]) -> Change:
    """`apps` are names in the policy, or anything that `find_app` takes."""
    removed: list[App] = []

    def remove(policy: Policy) -> Policy:
        removed.extend(dict.fromkeys(find_app(policy, app) for app in apps))
        return whitelist.without_apps(policy, {app.name for app in removed})

    return replace(edit_policy(name, remove), apps=tuple(removed))


def set_read_only(name: str, apps: Iterable[str], read_only: bool) -> Change:
    def mark(policy: Policy) -> Policy:
        return _with_apps(policy, [replace(find_app(policy, app), read_only=read_only) for app in apps])

    return edit_policy(name, mark)


def app_states(
    policy: Policy, on_progress: OnProgress = unwatched, *, only: Iterable[App] | None = None
) -> list[AppStatus]:
    """Compare each app, or `only` these, with the file at its path, in order."""
    return [whitelist.status_of(app, on_progress) for app in (policy.apps if only is None else only)]


def needs_refresh(status: AppStatus) -> bool:
    """It has changed, or its entry lacks a digest that the file here can supply."""
    found, app = status.found, status.app
    incomplete = found is not None and app.build.matches(found) and not (app.md5 and app.sha256)
    return status.state == AppState.CHANGED or incomplete


def refresh(
    name: str,
    statuses: Iterable[AppStatus] | None = None,
    *,
    keep_old: bool = True,
    on_progress: OnProgress = unwatched,
) -> Change:
    """Re-approve apps as `app_states` found them: those in `statuses`, or by default all, checked now.

    `keep_old` goes on accepting earlier versions, for machines that aren't updated yet. Without it,
    those apps lose all their earlier versions.
    """
    statuses = list(app_states(store.load(name), on_progress) if statuses is None else statuses)
    renewed: list[App] = []
    notices: list[str] = []

    def renew(policy: Policy) -> Policy:
        for status in statuses:
            if not (before := policy.app_named(status.app.name)):
                continue
            app = before
            if status.found and needs_refresh(status):
                if status.state == AppState.CHANGED and (doubt := _doubt_about(app.path)):
                    notices.append(
                        f"{app.path} wasn't re-approved: {doubt}. If you trust it, allow it again."
                    )
                else:
                    app = whitelist.with_build(app, Build(status.found.md5, status.found.sha256))
            app = app if keep_old else replace(app, earlier=())
            if app != before:
                renewed.append(app)
        return _with_apps(policy, renewed)

    change = edit_policy(name, renew)
    return replace(change, apps=tuple(renewed), notices=(*notices, *_overlap_notice(change)))


def _with_apps(policy: Policy, changed: list[App]) -> Policy:
    by_name = {app.name: app for app in changed}
    return replace(policy, apps=tuple(by_name.get(app.name, app) for app in policy.apps))


def _overlap_notice(change: Change) -> list[str]:
    names = [
        app.name
        for app in change.policy.apps
        if app.earlier and (old := change.before.app_named(app.name)) and old.build in app.earlier
    ]
    notice = (
        f"The earlier version of {some_of(names)} is still accepted. "
        f"Once every machine is updated, run `sas policy refresh {change.policy.name} --drop-old`."
    )
    return [notice] if names else []


def _doubt_about(path: str) -> str | None:
    """Why a changed file shouldn't be approved in passing, as by a nightly refresh."""
    try:
        nature = programs.nature_of(path)
        steps = [step for each in (Path(path), Path(path).resolve()) for step in (each, *each.parents)]
        owners = {step.lstat().st_uid for step in steps} - {0, os.geteuid()}
        if owners:
            return f"the user {audit.user_name(min(owners))} can replace it"
        if os.stat(path).st_mode & stat.S_IWOTH:
            return "any user can change it"
    except OSError:
        return "it can't be read"
    if nature == Nature.BINARY or (nature == Nature.INTERPRETER and programs.has_interpreter_name(path)):
        return None
    return "it is no longer the kind of program that was approved"
