"""Sealed apps, under the real Landlock."""

import socket
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from sas_engine.errors import Busy, Unavailable
from sas_engine.launch import sealing
from sas_engine.mount import remote
from sas_engine.policy.policy import Launcher
from tests.support.mounts import PYTHON, SECRET, policy_of, wait_until


@pytest.fixture
def own_folder(user):
    """The user's, and outside /tmp, so that Landlock alone keeps a sealed app from writing there."""
    with tempfile.TemporaryDirectory(prefix="sas-tests-", dir="/run") as folder:
        yield user.give(Path(folder))


def test_a_sealed_cp_copies_on_the_card_and_not_to_the_users_folders(issue, user, own_folder):
    card = issue(policy_of("cp", "cat", sealed=True))
    for folder in (user.home, own_folder):
        done = user.sas("run", "cp", card.folder / "secret.txt", folder, expect=1)
        assert not (folder / "secret.txt").exists()
    assert "Permission denied" in done.stderr
    user.sas("run", "cp", card.folder / "secret.txt", card.folder / "notes/copy.txt")
    assert user.sas("run", "cat", card.folder / "notes/copy.txt").stdout == SECRET


def test_a_sealed_app_and_its_helpers_change_no_file_of_the_hosts(issue, user, converse, own_folder):
    user.run("touch", own_folder / "own")
    card = issue(policy_of(PYTHON, sealed=True))
    app = converse(card)
    app.ask(f"os.chdir('{own_folder}')")
    for attempt in (
        *("open('own', 'a').close()", "os.truncate('own', 9)", "os.unlink('own')", "os.rename('own', 'x')"),
        *("os.mkdir('x')", "os.symlink('x', 'y')"),
    ):
        assert app.ask(attempt) == "PermissionError", attempt
    assert app.ask(f"open('/tmp/{user.name}', 'x').close()") == "OSError"
    assert app.ask("os.system('touch by-helper 2> /dev/null')") != 0
    assert app.ask(f"os.rename('{card.folder}/secret.txt', '{card.folder}/notes/moved.txt')") is None


def test_the_scratch_home_is_private_in_memory_and_gone_after_exit(issue, user, converse):
    card = issue(policy_of(PYTHON, sealed=True))
    app = converse(card)
    draft = Path(app.ask("os.path.expanduser('~/draft')"))
    assert app.ask(f"open('{draft}', 'w').write('text')") == 4
    assert app.ask("open(os.environ['TMPDIR'] + '/x', 'w').write('text')") == 4
    assert app.ask("os.popen('stat -f -c %T ~').read()") == "tmpfs\n"
    assert not draft.exists()
    # An app that ignores TMPDIR finds /tmp closed, and falls back on /var/tmp.
    assert app.ask("os.access('/tmp', os.W_OK)") is False
    assert app.ask(f"socket.socket(socket.AF_UNIX).bind('/var/tmp/{user.name}')") is None
    assert not Path("/var/tmp", user.name).exists()
    user.run("cat", f"/proc/{app.ask('os.getpid()')}/root{draft}", expect=1)
    app.finish()
    assert converse(card).ask(f"os.path.exists('{draft}')") is False


def test_a_sealed_app_reaches_no_network(issue, converse):
    card = issue(policy_of(PYTHON))
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = server.getsockname()
        connect = f"socket.create_connection({address}).close()"
        assert converse(card).ask(connect) is None
        remote.apply_policy(card.folder, policy_of(PYTHON, sealed=True))
        app = converse(card)
        assert app.ask(connect) == "PermissionError"
        assert app.ask(f"socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', {address})") == "OSError"


def test_only_a_sealed_launch_passes_a_sealed_policy(issue, user, converse):
    policy = policy_of(PYTHON, "cat", launcher=Launcher.OPTIONAL)
    card = issue(policy)
    earlier, read = converse(card), f"open('{card.folder}/secret.txt').read()"
    assert earlier.ask(read) == SECRET
    remote.apply_policy(card.folder, replace(policy, sealed=True))
    assert earlier.ask(read) == "PermissionError"
    user.run("cat", card.folder / "secret.txt", expect=1)
    assert converse(card).ask(read) == SECRET


def test_a_file_open_in_a_sealed_app_keeps_the_card_busy_and_an_idle_one_doesnt(issue, converse):
    card = issue(policy_of(PYTHON, sealed=True))
    app = converse(card)
    fd = app.ask(f"os.open('{card.folder}/secret.txt', os.O_RDONLY)")
    with pytest.raises(Busy, match="python3"):
        card.unmount()
    app.ask(f"os.close({fd})")
    wait_until(lambda: not card.status().in_use_by)
    card.unmount()
    assert app.ask(f"os.path.exists('{card.folder}/secret.txt')") is False


@pytest.mark.parametrize("abi", [0, sealing.NEEDED_ABI - 1])
def test_a_kernel_that_cant_seal_is_refused(monkeypatch, tmp_path, abi):
    monkeypatch.setattr(sealing, "landlock_abi", lambda: abi)
    with pytest.raises(Unavailable, match="can't enforce"):
        sealing.isolate(tmp_path, 0)
