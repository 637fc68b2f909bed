"""What an app has open outlasts a lock or a pull, if root mounts the card and it comes back unchanged."""

import contextlib
import os
from pathlib import Path

import pytest

from sas_engine.errors import DeviceFault
from sas_engine.fs.check import check_device
from sas_engine.mount import remote
from sas_engine.policy.policy import Home, Rule
from tests.support.cards import Files
from tests.support.mounts import PYTHON, SECRET, policy_of, wait_until
from tests.support.programs import memory_holds

SETTINGS = {
    "plain": {},
    "sealed": {"sealed": True, "home": Home.CARD},
    "with rules": {"rules": (Rule("/reports/", apps=("cat",)),)},
}
OPEN = """if True:
    import fcntl, mmap, sqlite3, tempfile
    file, closed = open("todo.txt", "r+b", buffering=0), open("../secret.txt")
    mapped, top = mmap.mmap(file.fileno(), 0), os.open("..", os.O_RDONLY)
    fcntl.flock(file, fcntl.LOCK_EX)
    os.link("todo.txt", "second name")
    nameless = tempfile.TemporaryFile(dir=".", buffering=0)
    nameless.write(b"n" * 70_000)
    database = sqlite3.connect("db", isolation_level=None)
    database.executescript("pragma journal_mode = wal; create table t (n); insert into t values (1)")
"""


def start(issue, converse, **settings):
    card = issue(policy_of(PYTHON, "cat", **settings))
    app = converse(card, "--cwd", card.folder / "notes")
    assert app.ask(f"exec({OPEN!r}, globals())") is None
    return card, app


def keepers(sas_home):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            name, environment = ((process / file).read_bytes() for file in ("comm", "environ"))
            if name == b"sas-standby\n" and bytes(sas_home) + b"\0" in environment:
                found.append(int(process.name))
    return found


@pytest.mark.parametrize("setting", SETTINGS)
def test_files_mappings_locks_and_the_working_directory_outlast_a_lock(issue, converse, user, setting):
    card, app = start(issue, converse, **SETTINGS[setting])
    for turn in range(2):
        remote.unmount(card.folder, force=True)
        assert app.ask("os.pwrite(file.fileno(), b'!', 0)") == app.ask("os.listdir(top)") == "OSError"
        assert app.ask("closed.close()") is None
        card.mount(user=user.name)
        assert app.ask(f"os.pwrite(file.fileno(), b'{turn}', {turn})") == 1
        assert app.ask("database.execute('insert into t values (1)').rowcount") == 1
    assert app.ask("mapped[:3], open('second name').read(3)") == (b"01e", "01e")
    assert app.ask("os.pread(nameless.fileno(), 2, 69_999)") == b"n"
    assert ("reports" in app.ask("os.listdir(top)")) == (setting != "with rules")
    lock = f"__import__('fcntl').flock(open('{card.folder}/notes/second name'), 6)"
    other = converse(card)
    assert other.ask(lock) == "BlockingIOError"
    app.finish(), other.finish()
    card.unmount()
    assert check_device(*card.unlock()).problems == ()
    with card.open(read_only=True) as opened:
        assert Files(opened).read("notes/todo.txt") == b"01" + SECRET[2:].encode()
        assert list(opened.store.scan(b"O")) == []


def test_they_outlast_a_pull_if_the_card_had_all_changes(issue, converse, user):
    card, app = start(issue, converse)
    app.ask("os.fsync(top)")
    held = wait_until(lambda: (image := card.path.read_bytes()) == card.path.read_bytes() and image)
    os.truncate(card.path, 0)
    wait_until(lambda: card.status().state == "failed")
    with pytest.raises(DeviceFault):
        card.unmount()
    card.path.write_bytes(held)
    card.mount(user=user.name)
    assert app.ask("os.pwrite(file.fileno(), b'!', 0), os.fsync(top)") == (1, None)


@pytest.mark.parametrize("sealed", [False, True])
def test_on_a_card_that_has_changed_they_fail_and_the_app_saves_by_name(issue, converse, user, sealed):
    card, app = start(issue, converse, sealed=sealed)
    remote.unmount(card.folder, force=True)
    with card.open() as opened:
        Files(opened).unlink("secret.txt")
    card.mount(user=user.name)
    assert app.ask("os.pwrite(file.fileno(), b'!', 0)") == "OSError"
    assert app.ask(f"open('{card.folder}/new', 'w').write('text')") == 4


def test_the_keeper_holds_no_key_nor_the_card_and_ends_with_the_apps(issue, converse, sas_home):
    card, app = start(issue, converse)
    remote.unmount(card.folder, force=True)
    (keeper,) = wait_until(lambda: keepers(sas_home))
    assert not any(memory_holds(keeper, key) for key in (card.master_key(), card.master_key().hex().encode()))
    card.open().close()
    app.finish()
    wait_until(lambda: not keepers(sas_home))
