"""From what an administrator names to the binaries that really run.

The gate sees a process's executable. For a wrapper script that is the program behind it, and for an
AppImage, Snap or Flatpak it is a file inside the package, so approving the named file would be useless.
"""

import os
import re
import shutil
import stat
from dataclasses import dataclass, replace
from pathlib import Path

from sas_engine.errors import BadInput, NotFound, from_os_error
from sas_engine.policy import desktop, places, scripts, wrappers
from sas_engine.policy.digests import digests_at
from sas_engine.policy.helpers import helpers_beside
from sas_engine.policy.natures import Nature, nature_of
from sas_engine.policy.policy import App, Shortcut
from sas_engine.progress import OnProgress, unwatched

MAX_FILES_IN_FOLDER = 100_000

_SANDBOX_REMEDY = "Install the app from your distribution's own packages, and allow that."
_EXPLANATIONS = {
    Nature.LIBRARY: "is a library, not a program. Allow the program that loads it.",
    Nature.APPIMAGE: "is an AppImage, which runs a program from inside itself. "
    "Unpack it with --appimage-extract, and allow the folder that this makes.",
    Nature.SNAP: f"starts a Snap, and approving `snap` would identify no app. {_SANDBOX_REMEDY}",
    Nature.FLATPAK: f"starts a Flatpak, and approving `flatpak` would identify no app. {_SANDBOX_REMEDY}",
    Nature.OTHER: "isn't a Linux program. Name a binary, a script that starts with #!, a .jar, "
    "a .desktop file or a folder; for a checksum list, use `sas policy import`.",
}


@dataclass(frozen=True, slots=True)
class Resolved:
    """The apps that a target stands for, and what the administrator should know about them."""

    apps: tuple[App, ...]
    notices: tuple[str, ...] = ()


def resolve(target: str, on_progress: OnProgress = unwatched) -> Resolved:
    """`target` is a binary, script, symlink, command, .desktop file or folder. Helpers follow their app.

    An interpreter is accepted, with a warning, only where it is itself the target.
    """
    try:
        path = _locate(target)
        if os.path.isdir(path):
            return _folder(path, on_progress)
        if path.lower().endswith(".desktop") and os.path.isfile(path):
            return _desktop_entry(desktop.read_entry(Path(path)), on_progress)
        return _command([path], target, on_progress, named=True)
    except OSError as error:
        error.filename = error.filename or target
        raise from_os_error(error, "read") from None


def interpreter_warning(name: str) -> str:
    return (
        f"{name} is an interpreter or shell: every script that it runs can use the card. "
        "Remove it unless that is what you want."
    )


def app_name(path: str) -> str:
    """The last part of a Linux or Windows path, in characters that can be shown and typed."""
    name = path.rpartition("\\" if re.match(r"[A-Za-z]:\\|\\\\|\.\\", path) else "/")[2].strip()
    return name if name.isprintable() else "".join(char if char.isprintable() else "_" for char in name)


def _locate(target: str) -> str:
    if not target or "\0" in target:
        raise BadInput("The app's name is empty or invalid. Name a binary, a command or a .desktop file.")
    if "/" in target:
        return target
    if found := shutil.which(target) or (os.path.lexists(target) and target):
        return found
    if entry := desktop.entry_files().get(target.removesuffix(".desktop") + ".desktop"):
        return str(entry)
    for installed in desktop.installed_entries():
        if installed.title.casefold() == target.casefold():
            return str(installed.path)
    raise NotFound(f"There is no command, file or installed application called {target}. Give its full path.")


def _desktop_entry(entry: desktop.DesktopEntry, on_progress: OnProgress) -> Resolved:
    program, *arguments = wrappers.without_env(list(entry.command)) or [""]
    if not (path := shutil.which(program)):
        if os.path.basename(program) in ("snap", "flatpak") or program.startswith("/snap/"):
            nature = Nature.FLATPAK if program.endswith("flatpak") else Nature.SNAP
            raise BadInput(f"{entry.title} {_EXPLANATIONS[nature]}")
        raise NotFound(f"{entry.title} starts {program}, which isn't installed. Install it first.")
    resolved = _command([path, *arguments], entry.title, on_progress, named=False)
    app, *helpers = resolved.apps
    shortcut = replace(app.shortcut, title=entry.title, icon=entry.icon)
    return replace(resolved, apps=(replace(app, shortcut=shortcut), *helpers))


def _command(command: list[str], subject: str, on_progress: OnProgress, *, named: bool) -> Resolved:
    first, *own_arguments = command
    program, *passed = wrappers.unwrap(first)
    path, name = os.path.realpath(program), app_name(first)
    wrapper = os.path.realpath(first) if path != os.path.realpath(first) else ""
    nature = nature_of(path)
    interpreter: tuple[str, ...] = ()
    notices = []
    if nature in _EXPLANATIONS:
        raise BadInput(f"{subject} {_EXPLANATIONS[nature]}")
    if nature in (Nature.SCRIPT, Nature.JAR):
        interpreter = scripts.interpreter_of(path)
    elif nature == Nature.INTERPRETER and (wrapper or not named):
        words = passed if wrapper else own_arguments
        if (at := scripts.file_among(words)) is None:
            raise _runs_in_interpreter(subject, path)
        interpreter, path = (program, *words[:at]), os.path.realpath(words[at])
        if not wrapper:
            first, name = words[at], app_name(words[at])
        del words[: at + 1]
    elif nature == Nature.INTERPRETER:
        notices.append(interpreter_warning(subject))
    digests = digests_at(path, on_progress)
    shortcut = Shortcut(arguments=(*passed, *own_arguments), wrapper=wrapper, wrapper_arguments=tuple(passed))
    app = App(name, path, digests.md5, digests.sha256, shortcut=shortcut, interpreter=interpreter)
    app = replace(
        app, link=_link_to_follow(first) or (_link_to_follow(program) if wrapper and not interpreter else "")
    )
    helpers = [replace(_binary(each, on_progress), helper_of=name) for each in helpers_beside(path)]
    if wrapper and not helpers:
        notices.append(
            f"{subject} is a wrapper script for {path}, which is approved in its place. "
            "If that starts further programs, find them with mode=learn."
        )
    if interpreter:
        notices.append(
            f"{name} runs in {interpreter[0]}, which gets the card only when SAS starts it for this file. "
            "Modules that it loads aren't checked, and programs that it starts need their own approval."
        )
    return Resolved((app, *helpers), tuple(notices))


def _binary(path: str, on_progress: OnProgress) -> App:
    digests = digests_at(path, on_progress)
    return App(app_name(path), path, digests.md5, digests.sha256)


def _link_to_follow(named: str) -> str:
    """`named`, if it leads through a symlink that an update may move.

    The distribution's own links stay put, or choose between different programs as /usr/bin/editor does.
    """
    named = os.path.join(os.getcwd(), named) if not os.path.isabs(named) else named
    links = [step for step in places.steps_to(named) if os.path.islink(step)]
    own = not places.is_distributions(os.path.realpath(named))
    moving = any(own or os.path.basename(link) == "current" for link in links)
    return str(Path(named)) if moving else ""


def _runs_in_interpreter(subject: str, interpreter: str) -> BadInput:
    return BadInput(
        f"{subject} runs in the interpreter {interpreter}, and approving that would approve every script. "
        "Allow the script or .jar that it runs, or name the interpreter itself."
    )


def _folder(folder: str, on_progress: OnProgress) -> Resolved:
    apps, skipped = [], []
    real, link = os.path.realpath(folder), _link_to_follow(folder)
    for path in _executables(real):
        try:
            nature = nature_of(path)
        except OSError:
            nature = None
        if nature == Nature.BINARY:
            apps.append(replace(_binary(path, on_progress), link=link and link + path.removeprefix(real)))
        elif nature not in (Nature.LIBRARY, Nature.OTHER):
            skipped.append(app_name(path))
    if not apps:
        raise BadInput(
            f"{folder} holds no binary to approve; scripts, interpreters and symlinks don't count. "
            "Name the app's own folder."
        )
    owners = {helper: app.name for app in apps for helper in helpers_beside(app.path)}
    apps = [replace(app, helper_of=owners.get(app.path, "")) for app in apps]
    apps.sort(key=lambda app: bool(app.helper_of))
    notice = f"Left out of {folder}, as scripts, interpreters, packages or unreadable: {some_of(skipped)}."
    return Resolved(tuple(apps), (notice,) if skipped else ())


def some_of(names: list[str]) -> str:
    """A list that fits in a one-line message."""
    return ", ".join(names[:8]) + (f" and {len(names) - 8:,} more" if names[8:] else "")


def _executables(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise from_os_error(error, "read")

    found = []
    seen = 0
    for parent, _, names in os.walk(folder, onerror=refuse):
        seen += len(names)
        if seen > MAX_FILES_IN_FOLDER:
            raise BadInput(f"{folder} holds over {MAX_FILES_IN_FOLDER:,} files. Name the app's own folder.")
        for path in (os.path.join(parent, name) for name in names):
            mode = os.lstat(path).st_mode
            if stat.S_ISREG(mode) and mode & 0o111:
                found.append(path)
    return sorted(found)
