"""`sas log`."""

import json
import time
from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Annotated

import typer

from sas_engine.api.activity import Event, EventFilter, Follower, Kind
from sas_engine.cli.durations import parse_duration
from sas_engine.cli.output import JsonFlag, print_json, say
from sas_engine.errors import BadInput

commands = typer.Typer()

_POLL_SECONDS = 0.25


@commands.command()
def log(
    kinds: Annotated[
        list[Kind] | None, typer.Option("--kind", case_sensitive=False, help="Repeat it for several.")
    ] = None,
    card: Annotated[str, typer.Option(help="A label, or the start of an id.")] = "",
    policy: Annotated[str, typer.Option(help="A policy's name.")] = "",
    user: Annotated[str, typer.Option(help="A user's name.")] = "",
    since: Annotated[str, typer.Option(help="An age (30m, 12h, 7d) or a time (2026-04-01 09:00).")] = "",
    last: Annotated[
        int | None, typer.Option("--last", "-n", min=0, help="Only so many of the newest.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on printing new events; with --json, an object a line.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show mounts, launches, refusals and administrative changes, oldest first."""
    wanted = EventFilter(kinds or (), card, policy, user, _moment(since) if since else None)
    follower = Follower()
    events = list(filter(wanted.matches, follower.poll()))
    events = events if last is None else events[max(0, len(events) - last) :]
    if as_json and not follow:
        print_json(events)
        return
    if not events and not follow:
        say("No event matches." if wanted != EventFilter() or last == 0 else "The log is empty.")
    while True:
        for event in events:
            say(json.dumps(asdict(event), default=datetime.isoformat) if as_json else _line(event))
        if not follow:
            return
        time.sleep(_POLL_SECONDS)
        events = list(filter(wanted.matches, follower.poll()))


def _moment(since: str) -> datetime:
    try:
        if (age := parse_duration(since)) is not None:
            return datetime.now().astimezone() - timedelta(seconds=age)
        return datetime.fromisoformat(since.strip()).astimezone()
    except (ValueError, OverflowError):
        raise BadInput(f"{since} isn't an age or a time. Write it as 12h, 7d or 2026-04-01 09:00.") from None


def _line(event: Event) -> str:
    since = f" since {event.since.astimezone():%Y-%m-%d %H:%M:%S}" if event.since else ""
    parts = [
        f"{event.time.astimezone():%Y-%m-%d %H:%M:%S}",
        f"{event.kind:7}",
        event.user,
        (event.label or event.card) and f"card {event.label or event.card}",
        event.policy and f"policy {event.policy}",
        event.program,
        event.detail,
        event.file and f"file {event.file}",
        f"({event.count:,} times{since})" if event.count > 1 else "",
    ]
    return "  ".join(filter(None, parts))
