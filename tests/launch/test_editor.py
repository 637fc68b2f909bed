"""One real editor, from an icon's tap to a save. `make desktop-test` has the large apps."""

import pytest

from tests.support.desktop import wait_until
from tests.support.programs import compile_c


@pytest.mark.parametrize(
    "settings", [(), ("sealed=true",), ("strict=true",)], ids=["plain", "sealed", "strict"]
)
def test_a_new_document_is_saved_on_the_card_after_a_lock(desktop, desk, user, settings):
    card = desk(["mousepad"], settings)
    # The user's own copy is running, and must not be handed the work.
    desktop.start("mousepad")
    (theirs,) = wait_until(lambda: desktop.windows("Untitled"))
    desktop.launch("mousepad")
    (ours,) = wait_until(lambda: set(desktop.windows("Untitled")) - {theirs})
    wait_until(lambda: desktop.xdotool("windowactivate", ours, "getactivewindow") == ours)
    desktop.repeat(lambda: desktop.type("text"), lambda: desktop.windows(r"^\*Untitled"))
    card.lock_and_open()
    desktop.save_as("ctrl+s", "^Save As", "new.txt")
    wait_until(lambda: (card.read("new.txt") or b"").startswith(b"text"))
    assert not list(user.home.rglob("new.txt"))


@pytest.mark.parametrize("sealed", [False, True])
def test_a_sealed_editor_loads_no_module_of_the_users(desktop, desk, user, sealed):
    source = "#include <unistd.h>\n__attribute__((constructor)) void f(void) { _exit(77); }"
    module = user.give(compile_c(source, user.home / "module.so", "-shared", "-fPIC"))
    desk(["mousepad"], ["sealed=true"] * sealed)
    editor = desktop.launch("mousepad", f"--gtk-module={module}")
    wait_until(lambda: editor.poll() or desktop.windows("Untitled"))
    assert editor.poll() == (None if sealed else 77)
