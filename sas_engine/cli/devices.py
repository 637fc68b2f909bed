"""`sas devices`."""

import dataclasses
from typing import Annotated

import typer

from sas_engine.api import devices as disks
from sas_engine.api.mounts import list_mounts
from sas_engine.cli.output import (
    JsonFlag,
    print_json,
    print_table,
    say,
)
from sas_engine.cli.sizes import spell_size

commands = typer.Typer()


@commands.command()
def devices(
    loops: Annotated[bool, typer.Option("--loops", help="List loop devices too.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List the cards that are plugged in. System disks are never listed."""
    found = disks.list_cards(loops=loops)
    folders = {mount.card: mount.folder for mount in list_mounts()}
    if as_json:
        print_json([{**dataclasses.asdict(disk), "mounted_at": folders.get(disk.path)} for disk in found])
    elif not found:
        say("No card is plugged in. Insert one in a USB or built-in reader.")
    else:
        print_table(
            ["device", "model", "size", "lock", "contents", "in use"],
            (
                [
                    disk.path,
                    disk.model,
                    spell_size(disk.size),
                    "on" if disk.write_protected else "off",
                    "SAS card" if disk.path in folders else disk.holds,
                    f"mounted {folders[disk.path]}" if disk.path in folders else _uses(disk),
                ]
                for disk in found
            ),
        )


def _uses(disk: disks.Disk) -> str:
    return ", ".join(f"{use.kind} {use.where}".strip() for use in disk.uses)
