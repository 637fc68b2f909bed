"""Policies: creating them, approving apps, and setting rules.

A policy saved here reaches a card when the card is formatted with it, or through `api.rollout`.
"""

import contextlib
import os
import stat
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Literal

from sas_engine import text
from sas_engine.access import programs, store, whitelist
from sas_engine.access.checksums import format_checksums, parse_checksums
from sas_engine.access.desktop import DesktopEntry, installed_entries
from sas_engine.access.policy import App, Build, Launcher, Mode, Policy, Rule
from sas_engine.access.policy_toml import from_toml, to_toml
from sas_engine.access.programs import Nature, some_of
from sas_engine.access.whitelist import AppState, AppStatus, Whitelist
from sas_engine.api.exports import write_export
from sas_engine.errors import BadInput, NotFound, SasError
from sas_engine.fleet import audit
from sas_engine.progress import OnProgress, unwatched

_SETTINGS = ("launcher", "sealed", "mode", "log_file_names")


class ExportForm(StrEnum):
    MD5SUM = "md5sum"
    SHA256SUM = "sha256sum"
    TOML = "toml"


@dataclass(frozen=True, slots=True)
class Change:
    """The outcome of an edit. `save_policy(change.before)` undoes it."""

    policy: Policy
    before: Policy
    apps: tuple[App, ...] = ()
    """The entries that the edit was about, whether or not they changed."""
    notices: tuple[str, ...] = ()
    """What the administrator must be shown."""

    @property
    def changed(self) -> bool:
        return self.policy.revision != self.before.revision


def policy_names() -> list[str]:
    return store.names()


def load_policy(name: str) -> Policy:
    return store.load(name)


def policy_path(name: str) -> Path:
    """The policy's TOML file."""
    return store.path_of(name)


def create_policy(name: str, *, source: Path | None = None) -> Policy:
    """An empty policy, or one with the contents of the exported TOML file `source`."""
    policy = store.create(from_toml(text.read_text(source), name, str(source)) if source else Policy(name))
    _log(policy, f"Created the policy from {source}" if source else "Created the policy")
    return policy


def delete_policy(name: str) -> None:
    """Cards keep the copy that they carry."""
    store.delete(name)
    audit.record(audit.Event(audit.Kind.ADMIN, "Deleted the policy.", policy=name))


def save_policy(policy: Policy) -> Change:
    """Save a whole policy, such as an earlier or a deleted one, as the next revision of its name."""
    if not store.path_of(policy.name).exists():
        restored = store.create(policy)
        _log(restored, "Restored the policy")
        return Change(restored, policy)
    return _edit(policy.name, lambda current: replace(policy, revision=current.revision))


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

    change = _edit(name, add)
    return replace(change, apps=tuple(entries.values()), notices=(*notices, *_overlap_notice(change)))


def remove_apps(name: str, apps: Iterable[str]) -> Change:
    """`apps` are names in the policy, or anything that `find_app` takes."""
    removed: list[App] = []

    def remove(policy: Policy) -> Policy:
        removed.extend(dict.fromkeys(find_app(policy, app) for app in apps))
        return whitelist.without_apps(policy, {app.name for app in removed})

    return replace(_edit(name, remove), apps=tuple(removed))


def set_read_only(name: str, apps: Iterable[str], read_only: bool) -> Change:
    def mark(policy: Policy) -> Policy:
        return _with_apps(policy, [replace(find_app(policy, app), read_only=read_only) for app in apps])

    return _edit(name, mark)


def find_app(policy: Policy, app: str) -> App:
    """An entry by its name, its path, a digest, or a command or file that is that program."""
    if found := policy.app_named(app):
        return found
    for entry in policy.apps:
        if app and (app == entry.path or app.lower() in (entry.md5, entry.sha256)):
            return entry
    if not os.path.isdir(app):
        with contextlib.suppress(SasError):
            program = programs.resolve(app).apps[0]
            for entry in policy.apps:
                if entry.path == program.path or program.build in entry.builds:
                    return entry
    raise NotFound(f"The policy {policy.name} has no app {app}. See `sas policy show {policy.name}`.")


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

    change = _edit(name, renew)
    return replace(change, apps=tuple(renewed), notices=(*notices, *_overlap_notice(change)))


def set_rule(name: str, rule: Rule) -> Change:
    """Add a rule, or replace the one with its pattern. Its apps are anything that `find_app` takes."""

    def put(policy: Policy) -> Policy:
        named = replace(rule, apps=tuple(dict.fromkeys(find_app(policy, app).name for app in rule.apps)))
        rules = [named if each.pattern == rule.pattern else each for each in policy.rules]
        return replace(policy, rules=tuple(dict.fromkeys([*rules, named])))

    return _edit(name, put)


def remove_rule(name: str, pattern: str) -> Change:
    def remove(policy: Policy) -> Policy:
        rules = tuple(rule for rule in policy.rules if rule.pattern != pattern)
        if rules == policy.rules:
            raise NotFound(f"The policy {name} has no rule on {pattern}. See `sas policy show {name}`.")
        return replace(policy, rules=rules)

    return _edit(name, remove)


def change_settings(
    name: str,
    *,
    launcher: Launcher | None = None,
    sealed: bool | None = None,
    mode: Mode | None = None,
    log_file_names: bool | None = None,
) -> Change:
    """Settings left at None stay as they are."""

    def put(policy: Policy) -> Policy:
        return replace(
            policy,
            launcher=Launcher(launcher or policy.launcher),
            sealed=policy.sealed if sealed is None else sealed,
            mode=Mode(mode or policy.mode),
            log_file_names=policy.log_file_names if log_file_names is None else log_file_names,
        )

    change = _edit(name, put)
    return replace(change, notices=setting_warnings(change.policy))


def setting_warnings(policy: Policy) -> tuple[str, ...]:
    """Where the policy protects less than it seems to."""
    warnings = []
    if policy.mode == Mode.LEARN:
        warnings.append("Learn mode refuses nothing. Set mode=enforce before you issue cards.")
    if policy.sealed and policy.launcher == Launcher.OPTIONAL:
        warnings.append("Only `sas run` can seal an app, so launcher=optional has no effect here.")
    return tuple(warnings)


def card_warnings(policy: Policy) -> tuple[str, ...]:
    """What to tell an administrator who puts the policy on a card."""
    empty = f"The policy {policy.name} approves no app yet. Add one with `sas policy allow`."
    return setting_warnings(policy) + (() if policy.apps else (empty,))


def export_policy(name: str, form: ExportForm = ExportForm.MD5SUM) -> tuple[bytes, tuple[str, ...]]:
    """The policy as a checksum list of its apps' current versions, or whole as TOML; and notices."""
    policy = store.load(name)
    if form == ExportForm.TOML:
        return to_toml(policy).encode(), ()
    algorithm: Literal["md5", "sha256"] = "md5" if form == ExportForm.MD5SUM else "sha256"
    listing = format_checksums(policy.apps, algorithm).encode("utf-8", "surrogateescape")
    left_out = [app.name for app in policy.apps if not getattr(app, algorithm)]
    notice = f"Left out, having no {algorithm} digest: {some_of(left_out)}."
    return listing, (notice,) if left_out else ()


def export_policy_to(name: str, path: Path, form: ExportForm = ExportForm.MD5SUM) -> tuple[str, ...]:
    """Write `export_policy` to a file, and return its notices."""
    content, notices = export_policy(name, form)
    if path.resolve().is_relative_to(store.path_of(name).parent.resolve()):
        raise BadInput(f"{path} is among the policies themselves. Export to another folder.")
    write_export(path, content)
    return notices


def is_export(path: Path) -> bool:
    """Whether the file is empty, a checksum list or a policy, which an export is expected to replace."""
    with contextlib.suppress(SasError):
        content = text.read_text(path)
        with contextlib.suppress(SasError):
            return not content or bool(parse_checksums(content, str(path)))
        from_toml(content, "export", str(path))
        return True
    return False


def _edit(name: str, edit: Callable[[Policy], Policy]) -> Change:
    before, after = store.update(name, edit)
    if after is not before:
        _log(after, "; ".join(_differences(before, after)) or "Reordered the policy")
    return Change(after, before)


def _log(policy: Policy, detail: str) -> None:
    detail = f"Revision {policy.revision}: {detail[0].lower()}{detail[1:]}."
    audit.record(audit.Event(audit.Kind.ADMIN, detail, policy=policy.name))


def _differences(before: Policy, after: Policy) -> list[str]:
    patterns = {rule.pattern for rule in after.rules}
    groups = {
        "allowed": [app.name for app in after.apps if not before.app_named(app.name)],
        "updated": [app.name for app in after.apps if before.app_named(app.name) not in (None, app)],
        "removed": [app.name for app in before.apps if not after.app_named(app.name)],
        "set the rule on": [rule.pattern for rule in after.rules if rule not in before.rules],
        "removed the rule on": [rule.pattern for rule in before.rules if rule.pattern not in patterns],
        "set": [
            f"{key}={getattr(after, key)}".lower()
            for key in _SETTINGS
            if getattr(before, key) != getattr(after, key)
        ],
    }
    return [f"{verb} {some_of(names)}" for verb, names in groups.items() if names]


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
