"""What a sealed app still has of the desktop: Japanese input, a screen reader and printing. And what not."""

import subprocess
import time
from pathlib import Path

import pytest

from tests.support.desktop import wait_until
from tests.support.mounts import PYTHON
from tests.support.programs import compile_c

pytestmark = [pytest.mark.desktop, pytest.mark.timeout(200)]

ANYONE = "<Policy default>\n<Limit All>\nOrder deny,allow\n</Limit>\n</Policy>\n"
READ_ALOUD = """if True:
    import pyatspi
    def texts(thing):
        if thing.getRole() == pyatspi.ROLE_TEXT:
            yield thing.queryText().getText(0, -1)
        for child in thing:
            yield from texts(child)
    print(*texts(pyatspi.Registry.getDesktop(0)))
"""


@pytest.mark.parametrize(
    ("app", "setting"),
    [
        ("gedit", ()),
        ("gedit", ("sealed=true",)),
        ("featherpad", ("sealed=true",)),
        ("gedit", ("strict=true",)),
    ],
)
def test_japanese_can_be_typed(desktop, desk, app, setting):
    desktop.environment |= {"GTK_IM_MODULE": "ibus", "QT_IM_MODULE": "ibus", "XMODIFIERS": "@im=ibus"}
    desktop.run("gsettings", "set", "org.freedesktop.ibus.engine.anthy.common", "input-mode", "0")
    desktop.start("ibus-daemon", "--xim", "--panel=disable")
    wait_until(
        lambda: desktop.run("sh", "-c", "ibus engine anthy; ibus engine", expect=None).stdout == "anthy\n"
    )
    card = desk([app], setting, {"notes.txt": b""})
    desktop.launch(app, card.folder / "notes.txt")
    desktop.focus("notes.txt")

    def write():
        time.sleep(1)
        desktop.type("nihongo ")
        desktop.press("Return", "ctrl+s")

    desktop.repeat(write, lambda: "日本語".encode() in (card.read("notes.txt") or b""))


@pytest.mark.parametrize("setting", ["sealed", "strict"])
def test_a_screen_reader_reads_a_sealed_app_and_no_strict_one(desktop, desk, setting):
    card = desk(["gedit"], [f"{setting}=true"], {"notes.txt": b"read aloud"})
    desktop.run(PYTHON, "-c", READ_ALOUD)
    desktop.launch("gedit", card.folder / "notes.txt")
    desktop.focus("notes.txt")
    time.sleep(3)
    assert ("read aloud" in desktop.run(PYTHON, "-c", READ_ALOUD).stdout) == (setting == "sealed")


@pytest.fixture
def printer(open_fuse_device, loopback_only, public_path):
    """A CUPS of the test's own, in the system's place. It yields the folder of its jobs."""
    subprocess.run(["mkdir", "-p", "/run/cups"], check=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", "mode=755", "cups", "/run/cups"], check=True)
    (public_path / "cupsd.conf").write_text(
        "Listen /run/cups/cups.sock\nBrowsing No\nWebInterface No\n" + ANYONE
    )
    folders = "".join(f"{name} {public_path}\n" for name in ("ServerRoot", "CacheDir", "StateDir"))
    logs = "".join(f"{name}Log /dev/null\n" for name in ("Access", "Error", "Page"))
    (public_path / "files.conf").write_text(
        f"FileDevice Yes\nRequestRoot {public_path}/spool\n{folders}{logs}"
    )
    with subprocess.Popen(
        ["cupsd", "-f", "-c", public_path / "cupsd.conf", "-s", public_path / "files.conf"]
    ) as cups:
        try:
            wait_until(Path("/run/cups/cups.sock").exists)
            subprocess.run(["lpadmin", "-p", "desk", "-E", "-v", "file:///dev/null"], check=True, timeout=30)
            subprocess.run(["lpadmin", "-d", "desk"], check=True, timeout=30)
            yield public_path / "spool"
        finally:
            cups.kill()


@pytest.mark.parametrize("setting", ["sealed", "strict"])
def test_a_file_can_be_printed(printer, desktop, desk, setting):
    card = desk(["lp"], [f"{setting}=true"], {"notes.txt": b"to paper"})
    desktop.run("sas", "run", "lp", card.folder / "notes.txt")
    assert [job.read_bytes() for job in printer.glob("d0*")] == [b"to paper"]


@pytest.mark.parametrize(
    "setting", [(), ("sealed=true",), ("strict=true",)], ids=["plain", "sealed", "strict"]
)
def test_a_module_that_the_display_names_loads_in_no_sealed_app(desktop, desk, user, setting):
    source = "#include <unistd.h>\n__attribute__((constructor)) void f(void) { _exit(77); }"
    module = user.give(compile_c(source, user.home / "module.so", "-shared", "-fPIC"))
    (user.home / "settings").write_text(f'Gtk/Modules "{module}"\n')
    desktop.start("xsettingsd", "-c", user.home / "settings")
    wait_until(lambda: "Modules" in desktop.run("dump_xsettings", expect=None).stdout)
    desk(["gedit"], setting)
    editor = desktop.launch("gedit")
    wait_until(lambda: editor.poll() or desktop.windows("Untitled"))
    assert editor.poll() == (None if setting else 77)


def test_a_sealed_editor_runs_on_wayland(desktop, desk):
    desktop.start("weston", "--backend=x11-backend.so", "--socket=wayland-1", "--use-pixman")
    wait_until((desktop.runtime / "wayland-1").exists)
    card = desk(["gedit"], ["strict=true"], {"notes.txt": b""})
    desktop.launch("gedit", card.folder / "notes.txt", WAYLAND_DISPLAY="wayland-1", DISPLAY="")
    desktop.repeat(lambda: (desktop.type("text"), desktop.press("ctrl+s")), lambda: card.read("notes.txt"))
    desktop.screenshot("wayland")
