"""The icons that a card's policy gives on this device."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from sas_engine.api import mounts
from sas_engine.policy.policy import App, Policy

MOST_APPS = 48


def startable_apps(folder: Path) -> tuple[App, ...]:
    """`apps_with_icons` for the card that is mounted on `folder`."""
    policy = mounts.mounted_policy(folder)
    return apps_with_icons(policy) if policy else ()


def apps_with_icons(policy: Policy) -> tuple[App, ...]:
    """One app for each icon, with that icon as its `shortcut`. Those with a picture come first.

    Several may share a name and a path. A policy may list thousands, so there are at most `MOST_APPS`.
    """
    apps = sorted(policy.apps, key=_order)
    found = (each for app in apps for program in policy.programs_of(app) for each in _icons(program))
    unique: dict[tuple[str, tuple[str, ...]], App] = {}
    # The menu may give an entry its picture, so more are looked at than are shown.
    for app in itertools.islice(found, 20 * MOST_APPS):
        unique.setdefault((app.path, app.shortcut.arguments), app)
    return tuple(sorted(unique.values(), key=_order)[:MOST_APPS])


def apps_to_offer(policy: Policy) -> list[App]:
    """For an administrator: the icons, and then the other apps that are no helpers."""
    shown = apps_with_icons(policy)
    paths = {app.path for app in shown}
    rest = (app for app in policy.apps if app.path.startswith("/") and not app.helper_of)
    return [*shown, *(app for app in rest if app.path not in paths)]


def _order(app: App) -> tuple[bool, str]:
    return not app.shortcut.icon, app.title.casefold()


def _icons(app: App) -> Iterator[App]:
    if app.link and not os.path.exists(app.path):
        # This device has another version than the administrator's, in a folder of its own.
        app = replace(app, path=os.path.realpath(app.link))
    if app.path.startswith("/") and os.access(app.path, os.R_OK if app.interpreter else os.X_OK):
        for shortcut in app.shortcuts:
            # The programs of a package share its name.
            title = shortcut.title or (os.path.basename(app.path) if app.package else "")
            yield replace(app, shortcut=replace(shortcut, title=title), other_ways=())
