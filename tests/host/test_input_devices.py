"""FIFOs stand for the devices, since making a real one takes uinput."""

import fcntl
import os
import termios

import pytest

from sas_engine.host import input_devices
from sas_engine.host.input_devices import InputDevices
from sas_engine.host.logins import Login, Logins
from sas_engine.host.presence import Presence

KEYBOARD = "402000000 3803078f800d001 feffffdfffefffff fffffffffffffffe"
MOUSE = "70000 0 0 0 0"
TOUCH_SCREEN = "400 0 0 0 0 0"
JOYSTICK = "fff00000000 0 0 0 0"
ACCELEROMETER = "0"


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    monkeypatch.setattr(input_devices, "SYSFS", tmp_path / "sys")
    monkeypatch.setattr(input_devices, "NODES", tmp_path)
    monkeypatch.setattr(input_devices, "_RESCAN_SECONDS", 0)
    files = []

    def plug(keys):
        name = f"event{len(files)}"
        capabilities = tmp_path / "sys" / name / "device/capabilities"
        capabilities.mkdir(parents=True)
        (capabilities / "key").write_text(f"{keys}\n")
        os.mkfifo(tmp_path / name)
        files.append((tmp_path / name).open("r+b", buffering=0))
        return files[-1]

    yield plug
    for file in files:
        file.close()


@pytest.fixture
def devices(plug_in):
    made = InputDevices()
    yield made
    made.close()


@pytest.mark.parametrize(
    ("keys", "counts"),
    [(KEYBOARD, True), (MOUSE, True), (TOUCH_SCREEN, True), (JOYSTICK, False), (ACCELEROMETER, False)],
)
def test_each_event_of_a_person_counts_once_and_none_is_read(keys, counts, plug_in, devices):
    device = plug_in(keys)
    assert not devices.were_used()
    for _ in range(2):
        device.write(b"k")
        assert [devices.were_used(), devices.were_used()] == [counts, False]
    assert fcntl.ioctl(device, termios.FIONREAD, bytes(4)) == (2).to_bytes(4, "little")


def test_unplugging_is_no_input(plug_in, devices):
    device = plug_in(KEYBOARD)
    devices.were_used()
    device.close()
    assert not devices.were_used()


def login(uid, *, local=True, active=True, locked=False):
    return Login(f"/session/{uid}", uid, local, active, locked)


@pytest.mark.parametrize(
    ("logins", "counts"),
    [
        ([], True),
        ([login(0)], True),
        ([login(7, local=False)], True),
        ([login(0, locked=True)], False),
        ([login(0, active=False), login(7)], False),
        ([login(0, local=False)], False),
        ([login(7)], False),
    ],
)
def test_input_counts_only_for_the_user_at_the_screen(logins, counts, plug_in):
    keyboard, presence, known = plug_in(KEYBOARD), Presence(0, 900), Logins(frozenset(logins))
    before = presence.last_input(known)
    keyboard.write(b"k")
    assert (presence.last_input(known) > before) is counts
    presence.close()
