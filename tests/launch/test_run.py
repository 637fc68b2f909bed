"""`sas run` as a stand-in for the app: streams, signals, status, the terminal and windows."""

import fcntl
import os
import select
import signal
import struct
import subprocess
import sys
import termios

import pytest

from sas_engine import audit
from sas_engine.errors import ExitCode
from sas_engine.launch.run import start_app
from tests.support.mounts import PYTHON, SECRET, policy_of, wait_until


def test_streams_arguments_umask_and_exit_status_pass_through(issue, user):
    issue(policy_of("sh"))
    script = 'read line; printf "%s|" "$line" "$@" $(umask) "$PWD"; echo oops >&2; exit 42'
    done = user.sas(
        "run", "sh", "-c", script, "sh", "--card", "", "日本 語", input="in\n", umask=0o027, expect=42
    )
    assert (done.stdout, done.stderr) == (f"in|--card||日本 語|0027|{user.home}|", "oops\n")


def test_a_closed_stream_or_pipe_behaves_as_it_would_without_the_launcher(issue, user):
    issue(policy_of("cat", "yes"))
    assert user.run("sh", "-c", "sas run cat <&-").stdout == ""
    done = user.run("bash", "-c", "sas run yes | head -1; echo ${PIPESTATUS[0]}")
    assert (done.stdout, done.stderr) == (f"y\n{128 + signal.SIGPIPE}\n", "")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_ending_sas_run_ends_the_app(issue, converse, number):
    card = issue(policy_of(PYTHON))
    app = converse(card)
    assert app.ask("1") == 1
    app.process.send_signal(number)
    assert app.process.wait() == (128 + number if number == signal.SIGTERM else -number)
    wait_until(lambda: not card.status().running)


def test_an_app_starts_in_a_folder_on_the_card_and_leaves_it_free(issue, user):
    card = issue(policy_of("cat", "sh"))
    assert user.sas("run", "--cwd", card.folder / "reports", "cat", "q1.txt").stdout == SECRET
    nested = f"cd {card.folder}/notes && {user.bin}/sas run cat todo.txt"
    assert user.sas("run", "sh", "-c", nested).stdout == SECRET
    card.unmount()


def test_among_several_cards_the_one_that_is_named_or_used_is_chosen(issue, user):
    user.sas("run", "cat", expect=ExitCode.NOT_FOUND)
    cards = issue(policy_of("cat")), issue(policy_of("true"))
    assert "Name one with --card" in user.sas("run", "true", expect=ExitCode.BAD_INPUT).stderr
    user.sas("run", f"--card={cards[1].folder}", "--", "true")
    assert user.sas("run", "cat", cards[0].folder / "secret.txt").stdout == SECRET
    user.sas("run", "--card", cards[1].folder, "true", cards[0].folder)
    assert "no program called absent" in user.sas("run", "absent", cards[0].folder, expect=3).stderr


def test_a_user_finds_roots_mount_whatever_their_sas_home(issue, user, sas_home):
    issue(policy_of("true"))
    for env in ({}, {"SAS_HOME": sas_home}, {"SAS_HOME": user.home / "own"}):
        user.sas("run", "true", env=env)


def test_finding_a_mount_is_no_refusal_in_the_log(issue, user):
    card = issue(policy_of("true"))
    (user.home / "link").symlink_to(card.folder)
    user.sas("run", "--card", "link/", "true")
    assert "Practice" in user.sas("status").stdout
    user.sas("unmount", card.folder)
    assert [event.kind for event in audit.read()] == ["mount", "launch", "unmount"]


def test_a_card_for_any_app_runs_any_app(issue, user):
    card = issue(None)
    assert user.sas("run", "--cwd", card.folder, "head", "secret.txt").stdout == SECRET


@pytest.mark.parametrize("gated", [True, False])
def test_an_app_can_be_started_without_waiting_for_it(make_card, tmp_path, gated):
    card = make_card(policy_of("sh") if gated else None)
    card.mount()
    os.mkfifo(tmp_path / "go")
    script = f"read _ < {tmp_path}/go; echo $$ > pid; read pid < pid; echo $pid > {tmp_path}/out"
    pid = start_app(["sh", "-c", script], card.folder)
    (tmp_path / "go").write_text("\n")
    wait_until(lambda: (tmp_path / "out").exists() and (tmp_path / "out").read_text() == f"{pid}\n")


def test_the_quick_path_loads_nothing_heavy():
    code = "import sys, sas_engine.cli.run; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {
        "typer",
        "rich",
        "dataclasses",
        "ctypes",
        "subprocess",
        "sas_engine.fs",
        "sas_engine.api",
    }


class Screen:
    """A user's interactive shell on a terminal."""

    def __init__(self, user):
        self.master, slave = os.openpty()
        self.resize(24, 80)
        command = ["setsid", "--ctty", "bash", "--norc", "--noediting", "-i"]
        self.shell = user.popen(*command, stdin=slave, stdout=slave, stderr=slave, env={"PS1": "prompt> "})
        os.close(slave)
        self._unread = b""
        self.expect("prompt> ")

    def resize(self, rows, columns):
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def type(self, keys):
        os.write(self.master, keys.encode())

    def expect(self, text):
        while text.encode() not in self._unread:
            assert select.select([self.master], [], [], 30)[0], self._unread
            self._unread += os.read(self.master, 4096)
        self._unread = self._unread.partition(text.encode())[2]


@pytest.fixture
def screen(user, make_card):
    screen = Screen(user)
    yield screen
    os.close(screen.master)
    screen.shell.wait()


TERMINAL_APP = """
import os, signal, sys
def show(*_):
    os.write(1, b"size %d by %d\\n" % tuple(os.get_terminal_size()))
signal.signal(signal.SIGWINCH, show)
signal.signal(signal.SIGCONT, lambda *_: os.write(1, b"resumed\\n"))
try:
    show()
    for line in open("/dev/tty"):
        print("got", line.upper())
except KeyboardInterrupt:
    sys.exit(7)
"""


@pytest.mark.parametrize("sealed", [False, True])
def test_a_terminal_app_gets_input_resizes_ctrl_z_and_ctrl_c(issue, user, screen, sealed):
    issue(policy_of(PYTHON, sealed=sealed))
    (user.home / "app.py").write_text(TERMINAL_APP)
    modes = termios.tcgetattr(screen.master)
    screen.type("sas run python3 app.py\n")
    screen.expect("size 80 by 24")
    screen.type("hello\n")
    screen.expect("got HELLO")
    screen.resize(50, 132)
    screen.expect("size 132 by 50")
    screen.type("\x1a")
    screen.expect("Stopped")
    screen.type("fg\n")
    screen.expect("resumed")
    screen.type("again\n")
    screen.expect("got AGAIN")
    screen.type("\x03")
    screen.expect("prompt> ")
    screen.type("echo status $?\n")
    screen.expect("status 7")
    assert termios.tcgetattr(screen.master) == modes


def test_ctrl_c_reaches_an_app_in_a_pipeline(issue, screen):
    issue(policy_of("sh"))
    screen.type("sas run sh -c 'echo $((6 * 7)); read line' | cat\n")
    screen.expect("42")
    screen.type("\x03")
    screen.expect("prompt> ")
    screen.type("echo status ${PIPESTATUS[0]}\n")
    screen.expect("status 130")
