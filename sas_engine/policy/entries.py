"""Apps as the entries that both stored forms hold.

Version 1 has no field for a further icon, a helper or a link, and an older SAS refuses a key that it
doesn't know. None of the three widens access, so they are said in the fields that it has:

- A further way to start `NAME` is a copy of its entry called `NAME#2`, which an older kiosk shows too.
- A helper's wrapper is `helper of NAME`, and a link is the wrapper `via PATH`. A real wrapper starts with
  a slash, so an older SAS never acts on these.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from sas_engine.policy.app import App, Shortcut

_HELPER = "helper of "
_LINK = "via "
_COPY = re.compile(r"(.+)#\d+", re.DOTALL)


def as_entries(apps: tuple[App, ...]) -> tuple[App, ...]:
    entries: list[App] = []
    taken = {app.name for app in apps}
    for app in apps:
        if app.other_ways or app.helper_of or app.link:
            entries += _spelt_out(app, taken)
        else:
            entries.append(app)
    return tuple(entries)


def from_entries(entries: list[App]) -> tuple[App, ...]:
    if not any(entry.shortcut.wrapper or "#" in entry.name for entry in entries):
        return tuple(entries)
    apps: list[App] = []
    places: dict[str, int] = {}
    for entry in entries:
        copy = _COPY.fullmatch(entry.name)
        at = places.get(copy[1]) if copy else None
        if at is not None and _is_copy(entry, apps[at]):
            apps[at] = _with_further(apps[at], _read(entry))
        else:
            places[entry.name] = len(apps)
            apps.append(_read(entry))
    owners = {app.name for app in apps if not app.helper_of and not app.package}
    # An older SAS, or an edit by hand, may have removed the app and left its helper.
    return tuple(
        replace(app, helper_of="") if app.helper_of and app.helper_of not in owners else app for app in apps
    )


def _spelt_out(app: App, taken: set[str]) -> Iterator[App]:
    ways = list(app.ways)
    if note := (app.helper_of and _HELPER + app.helper_of) or (app.link and _LINK + app.link):
        if ways[0].wrapper:
            ways.append(Shortcut(wrapper=note))
        else:
            ways[0] = replace(ways[0], wrapper=note)
    name, number = app.name, 1
    for way in ways:
        yield replace(app, name=name, shortcut=way, other_ways=(), helper_of="", link="")
        while name in taken:
            number += 1
            name = f"{app.name}#{number}"
        taken.add(name)


def _read(entry: App) -> App:
    note = entry.shortcut.wrapper
    if not note.startswith((_HELPER, _LINK)):
        return entry
    app = replace(entry, shortcut=replace(entry.shortcut, wrapper=""))
    if note.startswith(_HELPER):
        return replace(app, helper_of=note.removeprefix(_HELPER))
    return replace(app, link=note.removeprefix(_LINK))


def _is_copy(entry: App, app: App) -> bool:
    """One of the two is enough, so that an edit of the first entry leaves no old version approved."""
    same = entry.path == app.path or entry.build == app.build
    return same and entry.shortcut != Shortcut() and not entry.package and not app.package


def _with_further(app: App, copy: App) -> App:
    ways = app.other_ways if copy.shortcut == Shortcut() else (*app.other_ways, copy.shortcut)
    return replace(
        app, other_ways=ways, link=app.link or copy.link, read_only=app.read_only or copy.read_only
    )
