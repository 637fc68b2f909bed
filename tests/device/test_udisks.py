"""Against the real udisksd and polkitd, on a bus of their own.

They run in a private mount namespace whose udev database lists only the test's loop devices, so
they see no other disk.
"""

import json
import os
import pwd
import shutil
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from jeepney import DBusAddress, MessageType, Properties
from jeepney.io.blocking import open_dbus_connection

from sas_engine.api import cards, devices, keys, provision
from sas_engine.device.udisks import check_udisks, open_through_udisks
from sas_engine.errors import Busy, SasError, Unavailable
from tests.support.keys import start_bus, stop, wait_for_service
from tests.support.mounts import wait_until

ADMINISTRATOR, OUTSIDER = "nobody", "daemon"
RULE = f"""polkit.addRule(function (action, subject) {{
    if (action.id.indexOf("org.freedesktop.udisks2.open-device") == 0 && subject.user == "{ADMINISTRATOR}")
        return polkit.Result.YES;
}});"""
PRIVATE_ROOM = """set -e
# The copies of other tests' mounts would keep their cards open.
umount --all --lazy --no-canonicalize --types fuse.sas || true
for folder in /run /etc/polkit-1/rules.d /var/lib/udisks2; do
    [ ! -d $folder ] || mount -t tmpfs -o mode=755 none $folder
done
printf '%s' "$RULE" > /etc/polkit-1/rules.d/10-test.rules
mkdir -p /run/udev/data /run/systemd/seats /run/systemd/sessions /run/systemd/users /run/systemd/machines
for number in $NUMBERS; do echo I:1 > /run/udev/data/b$number; done
exec "$@"
"""


@pytest.fixture
def udisks(monkeypatch, no_real_tokens_or_system_bus):
    """Start the services for these devices, and give a folder that other users can reach."""
    folder = Path(tempfile.mkdtemp())
    folder.chmod(0o1777)
    bus, address = start_bus(folder)
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
    started = [bus]

    def start(*nodes):
        numbers = [f"{os.major(number)}:{os.minor(number)}" for number in (n.stat().st_rdev for n in nodes)]
        for program, name in (
            ("/usr/lib/polkit-1/polkitd", "org.freedesktop.PolicyKit1"),
            ("/usr/libexec/udisks2/udisksd", "org.freedesktop.UDisks2"),
        ):
            command = ["unshare", "--mount", "--net", "sh", "-c", PRIVATE_ROOM, "sh", program, "--no-debug"]
            started.append(
                subprocess.Popen(command, env=os.environ | {"RULE": RULE, "NUMBERS": " ".join(numbers)})
            )
            wait_for_service(address, name)
        return folder

    start.processes = started
    yield start
    for process in reversed(started):
        stop(process)
    shutil.rmtree(folder)


def as_user(name, folder, work):
    """What `work` returns, or the SAS error that it raises, in a child that is no longer root."""
    import pyudev  # noqa: F401  (the user may be unable to read this checkout)

    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            user = pwd.getpwnam(name)
            os.setgroups([])
            os.setgid(user.pw_gid)
            os.setuid(user.pw_uid)
            os.environ["SAS_HOME"] = str(folder / name)
            try:
                outcome = work()
            except Exception as error:
                outcome = [type(error).__name__, str(error) if isinstance(error, SasError) else repr(error)]
            os.write(writing, json.dumps(outcome).encode())
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading) as pipe:
        outcome = json.load(pipe)
    os.waitpid(child, 0)
    return outcome


def mount_points_known_to_udisks(node):
    path = f"/org/freedesktop/UDisks2/block_devices/{node.name}"
    address = DBusAddress(path, "org.freedesktop.UDisks2", "org.freedesktop.UDisks2.Filesystem")
    with open_dbus_connection("SYSTEM") as bus:
        reply = bus.send_and_get_reply(Properties(address).get("MountPoints"))
    return reply.header.message_type is MessageType.method_return and reply.body[0][1]


def format_and_describe(node):
    assert os.geteuid() == 0 or not os.access(node, os.R_OK)
    keys.create_key("office", keys.InFile())
    targets = provision.label_targets([provision.choose_target(node)], label="Sales 1")
    provision.format_target(targets[0], provision.prepare_recipe(["office"], None))
    return cards.card_info(node).label


def test_polkit_decides_which_users_may_format_a_card(udisks, loop_device):
    # A run as root first imports what is loaded on demand, which the users may be unable to read.
    rehearsal = loop_device(8 << 20)
    assert format_and_describe(rehearsal) == "Sales 1"
    node = loop_device(8 << 20)
    folder = udisks(node)
    assert check_udisks().startswith("2.")

    kind, message = as_user(OUTSIDER, folder, lambda: format_and_describe(node))
    assert (kind, "polkit" in message) == ("Denied", True), message
    assert not any(node.read_bytes())

    assert as_user(ADMINISTRATOR, folder, lambda: format_and_describe(node)) == "Sales 1"


def test_what_a_user_could_not_see_beforehand_is_checked_once_the_disk_is_open(udisks, loop_device):
    node = loop_device(8 << 20)
    subprocess.run(["mkswap", node], check=True, capture_output=True)
    before = node.read_bytes()
    kind, message = as_user(ADMINISTRATOR, udisks(node), lambda: format_and_describe(node))
    assert (kind, "holds swap" in message) == ("Busy", True), message
    assert node.read_bytes() == before


def test_the_device_is_exclusive_and_respects_the_lock_switch(udisks, loop_device):
    node, locked = loop_device(8 << 20), loop_device(8 << 20, read_only=True)
    udisks(node, locked)
    device = open_through_udisks(node, writable=True)
    try:
        assert not device.read_only
        assert not os.get_inheritable(device.fileno())
        with pytest.raises(Busy, match="in use"):
            open_through_udisks(node, writable=True)
    finally:
        device.close()

    device = open_through_udisks(locked, writable=True)
    device.close()
    assert device.read_only


def test_a_card_that_the_desktop_mounted_can_be_unmounted_for_formatting(udisks, loop_device, monkeypatch):
    node = loop_device(8 << 20)
    subprocess.run(["mkfs.ext4", "-q", node], check=True)
    folder = udisks(node)
    (folder / "self").symlink_to(f"/proc/{udisks.processes[-1].pid}")
    monkeypatch.setattr("sas_engine.device.usage.PROCFS", folder)
    inside = ["nsenter", f"--mount={folder}/self/ns/mnt"]
    subprocess.run([*inside, "mount", "--mkdir", node, "/run/media/card"], check=True)
    wait_until(lambda: mount_points_known_to_udisks(node))
    disk = devices.describe(node)
    assert [use.where for use in disk.uses] == ["/run/media/card"]

    def unmount():
        with suppress(Unavailable):
            devices.unmount_volumes(disk)

    # Not awaited: with no udevd, udisksd holds back its reply for 20 s after it has unmounted.
    threading.Thread(target=unmount, daemon=True).start()
    wait_until(lambda: not devices.describe(node).uses)


def test_without_the_service_the_remedy_is_named(udisks, loop_device, monkeypatch):
    node = loop_device(8 << 20)
    with pytest.raises(Unavailable, match="Install udisks2"):
        open_through_udisks(node, writable=True)
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", os.environ["DBUS_SESSION_BUS_ADDRESS"])
    with pytest.raises(Unavailable, match="Install udisks2"):
        open_through_udisks(node, writable=True)
