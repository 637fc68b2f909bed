"""The tree of commands."""

import typer

from sas_engine.cli import (
    contents,
    demo,
    doctor,
    inventory,
    keys,
    kiosk,
    log,
    mounts,
    policy,
    policy_apps,
    provision,
    slots,
)

app = typer.Typer(
    help="Encrypted memory cards that open only to approved applications.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _root(version: doctor.VersionFlag = False) -> None:
    pass


policy.commands.add_typer(policy_apps.commands)
app.add_typer(policy.commands, name="policy")
app.add_typer(log.commands)
app.add_typer(keys.commands, name="key")
app.add_typer(provision.commands)
app.command()(slots.info)
app.add_typer(slots.commands, name="slot")
app.add_typer(inventory.commands, name="cards")
app.add_typer(mounts.commands)
app.add_typer(contents.commands)
app.add_typer(demo.commands)
app.add_typer(doctor.commands)
app.add_typer(kiosk.commands, name="kiosk")
