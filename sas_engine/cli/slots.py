"""`sas info` and `sas slot`."""

from pathlib import Path
from typing import Annotated

import typer

from sas_engine.api import slots
from sas_engine.api.cards import Unlocking, card_info
from sas_engine.api.slots import Slot, SlotChange
from sas_engine.cli.output import JsonFlag, YesFlag, confirm, print_fields, print_json, print_table, say, warn
from sas_engine.cli.sizes import spell_size
from sas_engine.cli.unlocking import CardArgument, new_passphrase, secret_file, secrets_from, with_unlocking
from sas_engine.errors import BadInput

commands = typer.Typer(
    help="Manage the keys, passphrases and recovery codes of a card.", no_args_is_help=True
)


@with_unlocking
def info(card: CardArgument, as_json: JsonFlag = False, *, unlocking: Unlocking) -> None:
    """Show a card's id, label, policy, usage and slots."""
    found = card_info(card, unlocking)
    for notice in found.notices:
        warn(notice)
    if as_json:
        print_json(found)
        return
    fields = {
        "Card": found.card,
        "Id": found.id,
        "Label": found.label,
        "Holder": found.holder,
        "State": found.state,
        "Formatted": f"{found.created.astimezone():%Y-%m-%d %H:%M}",
        "Cipher": found.cipher,
        "Size": spell_size(found.size),
        "Used": f"{spell_size(found.used)} of {spell_size(found.capacity)}",
        "Policy": f"{found.policy}, revision {found.policy_revision}" if found.policy else "none: any app",
        "Slots": ", ".join(map(_title, found.slots)),
        "Mounted at": found.mounted_at,
    }
    print_fields({name: value for name, value in fields.items() if value})


@commands.command("list")
@with_unlocking
def list_slots(card: CardArgument, as_json: JsonFlag = False, *, unlocking: Unlocking) -> None:
    """List what opens a card."""
    found = slots.list_slots(card, unlocking)
    if as_json:
        print_json(found)
    else:
        print_table(
            ["slot", "kind", "name", "added"],
            ([slot.number, slot.kind, slot.name, slot.created.astimezone().date()] for slot in found),
        )


@commands.command()
@with_unlocking
def add(
    card: CardArgument,
    new_key: Annotated[str | None, typer.Option(metavar="NAME", help="Add this key.")] = None,
    ask_new: Annotated[bool, typer.Option("--new-passphrase", help="Ask for a passphrase to add.")] = False,
    new_passphrase_file: Annotated[
        Path | None, secret_file("--new-passphrase-file", "The passphrase to add, or that of the new key.")
    ] = None,
    new_recovery: Annotated[bool, typer.Option("--new-recovery", help="Add a recovery code.")] = False,
    new_pin_file: Annotated[Path | None, secret_file("--new-pin-file", "The PIN for the new key.")] = None,
    name: Annotated[str, typer.Option(metavar="TEXT", help="A name for a passphrase or recovery slot.")] = "",
    as_json: JsonFlag = False,
    *,
    unlocking: Unlocking,
) -> None:
    """Let one more key, passphrase or recovery code open a card. No data is rewritten."""
    adds_passphrase = ask_new or (new_passphrase_file is not None and new_key is None)
    if (new_key is not None) + adds_passphrase + new_recovery != 1:
        raise BadInput(
            "Say what to add: one of --new-key, --new-passphrase, --new-passphrase-file and --new-recovery."
        )
    if new_key is not None:
        secrets = secrets_from(new_passphrase_file, new_pin_file)
        change = slots.add_key_slot(card, new_key, unlocking, secrets=secrets)
    elif new_recovery:
        change = slots.add_recovery_slot(card, unlocking, name=name)
    else:
        passphrase = new_passphrase(new_passphrase_file, "--new-passphrase-file")
        change = slots.add_passphrase_slot(card, passphrase, unlocking, name=name)
    _report("Added", change, as_json)


@commands.command()
@with_unlocking
def remove(
    card: CardArgument,
    number: Annotated[int, typer.Argument(metavar="SLOT", help="Its number in `sas slot list`.")],
    yes: YesFlag = False,
    as_json: JsonFlag = False,
    *,
    unlocking: Unlocking,
) -> None:
    """Stop a key, passphrase or recovery code from opening a card."""

    def ask(slot: Slot) -> None:
        confirm(f"Remove slot {_title(slot)} from {card}?", yes)

    _report("Removed", slots.remove_slot(card, number, unlocking, confirm=ask), as_json)
    if as_json:
        warn(slots.REMOVAL_WARNING)
    else:
        say(slots.REMOVAL_WARNING)


def _report(verb: str, change: SlotChange, as_json: bool) -> None:
    if as_json:
        print_json(change)
    else:
        say(f"{verb} slot {_title(change.slot)}.")
        if change.recovery_code:
            say(f"Recovery code: {change.recovery_code}")
            say("It is shown only now: keep it somewhere safe.")
    for notice in change.notices:
        warn(notice)


def _title(slot: Slot) -> str:
    return f"{slot.number} ({slot.kind} '{slot.name}')" if slot.name else f"{slot.number} ({slot.kind})"
