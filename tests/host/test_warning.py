import contextlib
import time

from sas_engine.host.desktop.finding import Desktop
from sas_engine.host.desktop.warning import LockWarning
from tests.support.mounts import wait_until
from tests.support.screens import WARNING


def test_a_wayland_desktop_with_no_notifications_gets_the_x_window_and_a_click_on_it_counts(screen):
    """Such a desktop may tell of no input at all."""
    desktop, start = Desktop.of(screen.environment | {"WAYLAND_DISPLAY": "unused"}), time.monotonic()
    with contextlib.closing(LockWarning(desktop, start + 60)) as warning:
        window = wait_until(lambda: screen.window(WARNING))
        warning.tend()
        assert warning.clicked_at < start
        screen.xdotool("mousemove", "--window", window, 20, 20, "click", 1)
        wait_until(lambda: warning.tend() or warning.clicked_at > start)
        assert not screen.window(WARNING)
