"""An app's home: on the card, in memory, or the user's own. In each, its dialogs lead to the card."""

import contextlib
import os
import shutil
from collections.abc import Collection
from pathlib import Path

from sas_engine.gate.homes import home_of
from sas_engine.launch import quirks
from sas_engine.launch.plan import Plan

_PLACES = ("Desktop", "Documents", "Downloads")
_USER_DIRS = ("DESKTOP", "DOCUMENTS", "DOWNLOAD", "MUSIC", "PICTURES", "VIDEOS")
_SETTINGS = (".cache", ".config", ".local", ".java", ".mozilla", ".pki", ".thunderbird")
_POINTERS = {"user-dirs.dirs", "gtk-3.0", "QtProject.conf"}
_MAX_SETTINGS = 256


def furnish(plan: Plan, runtime: Path, temporary: Path) -> dict[str, str]:
    """Make the home, and return the variables that name it. Both folders given are in memory."""
    if not (plan.order.sealed or plan.order.home_on_card):
        return _on_machine(plan) if plan.desktop_app else {}
    home = None
    if plan.order.home_on_card:
        # A card that is full or write-protected can still be read.
        with contextlib.suppress(OSError):
            home = _on_card(plan)
    if not home:
        home = _in_memory(plan, runtime / "home")
    elif not quirks.of(plan.program.path).temporary_in_memory:
        # By a short name, since a socket's path holds 107 bytes.
        (temporary := runtime / "card-tmp").symlink_to(home / ".tmp")
    # dconf would have a service of the user's write its settings, and IBus is found through the real home.
    return {
        "HOME": str(home),
        "TMPDIR": str(temporary),
        "GSETTINGS_BACKEND": "keyfile",
        "IBUS_USE_PORTAL": "1",
    }


def _on_card(plan: Plan) -> Path:
    home = plan.folder / os.fsdecode(home_of(plan.approval.app)).lstrip("/")
    for folder in (home.parent, home):
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.is_symlink():
            raise NotADirectoryError
    if not plan.approval.siblings:
        shutil.rmtree(home / ".tmp", ignore_errors=True)
    (home / ".tmp").mkdir(mode=0o700, exist_ok=True)
    for name in _PLACES:
        _link(home / name, Path("../.."))
    if plan.desktop_app:
        _lead_to_card(home / ".config", plan.folder)
        # GLib puts what lies beside the home in the home's trash, where no other app could empty it.
        trash = plan.folder / f".Trash-{plan.identity.uid}"
        with contextlib.suppress(OSError):
            trash.mkdir(mode=0o700, exist_ok=True)
            (home / ".local/share").mkdir(parents=True, exist_ok=True)
            _link(home / ".local/share/Trash", Path("../../../..", trash.name))
    # Were the card pulled now, the app would come back to no home.
    os.fsync(fd := os.open(home, os.O_RDONLY))
    os.close(fd)
    return home


def _in_memory(plan: Plan, home: Path) -> Path:
    """It takes settings and no document, which would be gone when the app ends.

    So only hidden names can be written: the usual ones, the app's own, and those in the user's real home.
    """
    hidden = home.with_name("home-files")
    for folder in (home, hidden):
        folder.mkdir(mode=0o700)
    folders = {*_SETTINGS, f".{os.path.basename(plan.program.path)}"}
    with contextlib.suppress(OSError), os.scandir(plan.environment["HOME"]) as entries:
        for entry in [entry for entry in entries if entry.name.startswith(".")][:_MAX_SETTINGS]:
            if entry.is_dir(follow_symlinks=False):
                folders.add(entry.name)
            elif entry.name not in folders:
                (home / entry.name).symlink_to(hidden / entry.name)
    for name in folders:
        (home / name).mkdir(mode=0o700)
    for name in _PLACES:
        (home / name).symlink_to(plan.folder)
    _lead_to_card(home / ".config", plan.folder)
    home.chmod(0o500)
    return home


def _on_machine(plan: Plan) -> dict[str, str]:
    """The user's settings, seen through a folder of links that differs in what leads to the card."""
    home = Path(plan.environment["HOME"])
    own, config = home / ".config", home / ".local/state/sas/apps" / plan.order.card[:8]
    try:
        _mirror(own, config, but=_POINTERS | quirks.PROFILES)
        _mirror(own / "gtk-3.0", config / "gtk-3.0", but={"bookmarks"})
        # The user's dconf writes there, and may not have done so yet.
        _link(config / "dconf", own / "dconf")
        _lead_to_card(config, plan.folder)
        variables = {"XDG_CONFIG_HOME": str(config)}
        if name := quirks.of(plan.program.path).profile_variable:
            (profile := config / "mozilla/card").mkdir(parents=True, exist_ok=True)
            variables[name] = str(profile)
    except OSError:
        return {}
    return variables


def _mirror(source: Path, target: Path, *, but: Collection[str]) -> None:
    target.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in set(os.listdir(source) if source.is_dir() else ()) - {*but, *os.listdir(target)}:
        (target / name).symlink_to(source / name)


def _lead_to_card(config: Path, folder: Path) -> None:
    quoted = "".join(f"\\{char}" if char in '"\\$`' else char for char in str(folder))
    _write(config / "user-dirs.dirs", "".join(f'XDG_{name}_DIR="{quoted}"\n' for name in _USER_DIRS))
    # Each app adds to these two, so they are written only until they name the card.
    for path, content in (
        (config / "gtk-3.0/bookmarks", f"{folder.as_uri()}\n"),
        (config / "QtProject.conf", f'[FileDialog]\nshortcuts=file:, "{folder.as_uri()}"\n'),
    ):
        _write(path, content, unless=folder.as_uri())


def _write(path: Path, content: str, *, unless: str | None = None) -> None:
    with contextlib.suppress(FileNotFoundError):
        if os.fsencode(unless or content) in path.read_bytes():
            return
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.write_bytes(os.fsencode(content))


def _link(path: Path, target: Path) -> None:
    if path.is_symlink() and path.readlink() != target:
        path.unlink()
    with contextlib.suppress(FileExistsError):
        path.symlink_to(target)
