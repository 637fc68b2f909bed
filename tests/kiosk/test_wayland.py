"""A Wayland desktop of real parts: sway with no output, a virtual keyboard, and dunst."""

import time

import pytest

from sas_engine.api.kiosk import CardState, Cause
from tests.support.keys import BUS_CONFIG, wait_for_service
from tests.support.mounts import wait_until
from tests.support.screens import Screen


@pytest.fixture
def wayland(user):
    runtime = user.home / "run"
    runtime.mkdir(0o700)
    user.give(runtime)
    (runtime / "bus.conf").write_text(BUS_CONFIG.format(socket=runtime / "bus"))
    (runtime / "sway.conf").write_text("xwayland disable\n")
    bus = f"unix:path={runtime}/bus"
    desktop = Screen(user, {"XDG_RUNTIME_DIR": runtime, "DBUS_SESSION_BUS_ADDRESS": bus})
    with desktop.programs:
        desktop.start("dbus-daemon", "--nofork", f"--config-file={runtime}/bus.conf")
        desktop.start(
            "sway", "--config", runtime / "sway.conf", WLR_BACKENDS="headless", WLR_RENDERER="pixman"
        )
        wait_until(lambda: (runtime / "wayland-1").exists() and (runtime / "bus").exists())
        desktop.environment["WAYLAND_DISPLAY"] = "wayland-1"
        desktop.start("dunst")
        wait_for_service(bus, "org.freedesktop.Notifications")
        yield desktop


def test_on_wayland_the_warning_is_a_notification_and_typing_takes_it_back(wayland, kiosk, user):
    def shown():
        return int(user.run("dunstctl", "count", "displayed", env=wayland.environment).stdout)

    kiosk.insert(kiosk.new_card())
    kiosk.enroll(idle_seconds=6)
    kiosk.start()
    kiosk.open()
    wait_until(shown)
    beyond = time.monotonic() + 4
    wait_until(
        lambda: user.run("wtype", "x", env=wayland.environment) and time.monotonic() > beyond and not shown()
    )
    assert kiosk.cards()[0].state is CardState.OPEN
    assert kiosk.wait_for("safe").cause is Cause.IDLE
    wait_until(lambda: not shown())
