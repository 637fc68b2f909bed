"""The real udev and its blkid, on a model of sysfs, with a loop device as the medium."""

import os
import subprocess
from pathlib import Path

import pytest

RULE = Path(__file__).parents[2] / "packaging/system/sas.udev"
DISK, SAS = 6, 4321

# In a mount namespace: udevadm sees, and changes, only the model.
EVENT = """
for folder in sys run dev; do mount --bind "$1/$folder" /$folder; done
mount --bind "$1/group" /etc/group
SYSTEMD_DEVICE_VERIFY_SYSFS=0 udevadm test --action=change "/sys/devices/reader/block/$2"
"""


class Reader:
    def __init__(self, folder, medium, name, bus, *, removable=0, card_type=""):
        self.folder, self.name = folder, name
        number = medium.stat().st_rdev
        self.disk = f"sys/devices/reader/block/{name}"
        self.write("group", f"root:x:0:\ndisk:x:{DISK}:\nsas:x:{SAS}:")
        self.write("run/udev/rules.d/65-sas.rules", RULE.read_text())
        self.write("sys/devices/reader/uevent", "")
        self.write("sys/devices/reader/type", card_type)
        identity = f"MAJOR={os.major(number)}\nMINOR={os.minor(number)}\nDEVNAME={name}\nDEVTYPE=disk"
        self.write(f"{self.disk}/uevent", identity)
        self.write(f"{self.disk}/removable", removable)
        (folder / "sys/devices/reader/subsystem").symlink_to(f"../../bus/{bus}")
        (folder / self.disk / "subsystem").symlink_to("../../../../class/block")
        (folder / "dev").mkdir()
        os.mknod(folder / "dev" / name, medium.stat().st_mode, number)
        os.mknod(folder / "dev/null", Path("/dev/null").stat().st_mode, Path("/dev/null").stat().st_rdev)

    def write(self, name, content):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(f"{content}\n")

    def group_after_a_change(self, sectors=32768):
        self.write(f"{self.disk}/size", sectors)
        command = ["unshare", "--mount", "sh", "-ec", EVENT, "sh", self.folder, self.name]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return (self.folder / "dev" / self.name).stat().st_gid


def overwrite(medium):
    with medium.open("r+b") as device:
        device.write(bytes(range(256)) * (16 << 12))
        os.fsync(device.fileno())


@pytest.mark.parametrize(
    ("name", "bus", "kind"), [("sdz", "usb", {"removable": 1}), ("mmcblk9", "mmc", {"card_type": "SD"})]
)
def test_the_group_gets_a_reader_only_while_its_card_is_unrecognisable(
    tmp_path, loop_device, name, bus, kind
):
    medium = loop_device(16 << 20)
    reader = Reader(tmp_path, medium, name, bus, **kind)
    for formatter in (["mkfs.vfat", "-I"], ["sfdisk", "--no-reread", "--no-tell-kernel"]):
        overwrite(medium)
        assert reader.group_after_a_change() == SAS
        subprocess.run([*formatter, medium], input=b",,c\n", capture_output=True, check=True)
        assert reader.group_after_a_change() == DISK
    overwrite(medium)
    assert reader.group_after_a_change(sectors=0) == DISK


@pytest.mark.parametrize(
    ("name", "bus", "kind"),
    [("sdz", "usb", {}), ("sdz", "scsi", {"removable": 1}), ("mmcblk9", "mmc", {"card_type": "MMC"})],
    ids=["USB hard disk", "internal bay", "eMMC"],
)
def test_the_group_never_gets_another_disk(tmp_path, loop_device, name, bus, kind):
    assert Reader(tmp_path, loop_device(16 << 20), name, bus, **kind).group_after_a_change() != SAS
