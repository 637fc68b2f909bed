"""A real unprivileged user, with an install of SAS that they can read."""

import os
import pwd
import secrets
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
SYSTEM_PATH = "/usr/local/bin:/usr/bin:/bin"


@dataclass(frozen=True)
class User:
    name: str
    uid: int
    gid: int
    home: Path
    bin: Path
    """Holds `python` and the project's commands."""

    def options(self, env=None, **others):
        """The arguments that make `subprocess` act as this user. `env` adds to a bare environment."""
        environment = {"HOME": str(self.home), "PATH": f"{SYSTEM_PATH}:{self.bin}", "LANG": "C.UTF-8"}
        environment |= {name: str(value) for name, value in (env or {}).items()}
        identity = {"user": self.uid, "group": self.gid, "extra_groups": [], "umask": 0o022}
        return {"cwd": self.home, "env": environment, **identity, **others}

    def popen(self, *command, **options):
        options.setdefault("stdin", subprocess.DEVNULL)
        return subprocess.Popen([*map(str, command)], **self.options(**options))

    def run(self, *command, expect=0, **options):
        """It must exit with `expect` (None: any code)."""
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        done = subprocess.run([*map(str, command)], capture_output=True, text=True, **self.options(**options))
        assert expect in (None, done.returncode), f"exit {done.returncode}: {done.stdout}{done.stderr}"
        return done

    def sas(self, *arguments, **options):
        done = self.run(self.bin / "sas", *arguments, **options)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def give(self, path):
        os.chown(path, self.uid, self.gid)
        return path


@pytest.fixture(scope="session")
def public_root():
    """pytest's own temporary folders are closed to other users."""
    root = Path(tempfile.mkdtemp(prefix="sas-tests-"))
    root.chmod(0o755)
    yield root
    subprocess.run(["rm", "-rf", "--one-file-system", root], check=True)


@pytest.fixture
def public_path(public_root):
    """A new folder of root's that every user can read."""
    path = Path(tempfile.mkdtemp(dir=public_root))
    path.chmod(0o755)
    return path


@pytest.fixture(scope="session")
def account(public_root):
    """Each test process has its own, so that a user sees no mount of a test that runs beside it."""
    name = f"sas-test-{secrets.token_hex(4)}"
    for _ in range(20):
        uid = 40000 + secrets.randbelow(19000)
        command = ["useradd", "--no-log-init", "--no-create-home", "--user-group", "--uid", str(uid)]
        command += ["--key", "SUB_UID_COUNT=0", "--key", "SUB_GID_COUNT=0"]
        added = subprocess.run([*command, "--home-dir", public_root / "home", name], capture_output=True)
        if added.returncode == 0:
            break
    assert added.returncode == 0, added.stderr
    yield pwd.getpwnam(name)
    subprocess.run(["userdel", "--force", name], check=True, capture_output=True)


@pytest.fixture(scope="session")
def readable_install(public_root, account):
    """The `bin` folder of the install under test, or of a copy where other users can't read that."""
    own = Path(sys.executable).parent
    probe = [own / "python", "-c", "import sas_engine.cli.app, sas_admin"]
    try:
        subprocess.run(
            probe,
            user=account.pw_uid,
            group=account.pw_gid,
            extra_groups=[],
            cwd="/",
            env={},
            check=True,
            capture_output=True,
        )
    except (OSError, subprocess.CalledProcessError):
        return _copy_install(public_root / "install")
    return own


@pytest.fixture
def user(account, readable_install):
    """The user, with an empty home and no `SAS_HOME`."""
    home = Path(account.pw_dir)
    home.mkdir(mode=0o700)
    user = User(account.pw_name, account.pw_uid, account.pw_gid, home, readable_install)
    user.give(home)
    # What root writes for the user to read must be readable, whatever umask the tests were started with.
    umask = os.umask(0o022)
    yield user
    os.umask(umask)
    subprocess.run(["rm", "-rf", "--one-file-system", home], check=True)


def _copy_install(target):
    subprocess.run(["/usr/bin/python3", "-m", "venv", "--without-pip", target], check=True)
    (packages,) = target.glob("lib/python*/site-packages")
    unneeded = shutil.ignore_patterns("__editable__*", "mypy", "mypyc", "pip", "qml")
    shutil.copytree(
        sysconfig.get_path("purelib"), packages, ignore=unneeded, symlinks=True, dirs_exist_ok=True
    )
    for name in ("sas_engine", "sas_admin", "resources"):
        if (CHECKOUT / name).exists():
            shutil.copytree(CHECKOUT / name, target / "source" / name)
    (packages / "sas.pth").write_text(f"{target / 'source'}\n")
    for script in Path(sys.executable).parent.glob("sas*"):
        (target / "bin" / script.name).write_text(f"#!{target}/bin/python\n{script.read_text()}")
        (target / "bin" / script.name).chmod(0o755)
    subprocess.run(["chmod", "-R", "a+rX", target], check=True)
    return target / "bin"
