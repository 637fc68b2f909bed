"""A file is one file to the kernel, under however many names."""

import fcntl
import mmap
import os
import subprocess
from random import Random

import pytest

from tests.support.mounts import PYTHON


@pytest.fixture(params=[{}, {"keep_owners": True}], ids=["attributes cached", "names cached"])
def top(request, checked):
    return checked.remount(**request.param) if request.param else checked.folder


@pytest.mark.parametrize("linked", ["before the mount", "before the mapping", "after the mapping"])
def test_a_mapping_through_one_name_never_undoes_a_write_through_another(checked, top, linked):
    (top / "folder").mkdir()
    first, second = top / "folder/first", top / "second"
    first.write_bytes(b"." * 4096)
    if linked != "after the mapping":
        os.link(first, second)
    if linked == "before the mount":
        checked.remount()
    with first.open("r+b") as file, mmap.mmap(file.fileno(), 4096) as mapped:
        mapped[0:1] = b"m"
        if linked == "after the mapping":
            os.link(first, second)
        with second.open("r+b", buffering=0) as other:
            os.pwrite(other.fileno(), b"w", 1)
            os.fsync(other.fileno())
        mapped[2:3] = b"m"
    checked.remount()
    assert first.read_bytes()[:4] == second.read_bytes()[:4] == b"mwm."


@pytest.mark.parametrize("call", ["flock", "lockf"])
def test_a_lock_on_one_name_binds_the_others(top, call):
    attempt = f"import fcntl as f, sys; f.{call}(open(sys.argv[1], 'a'), f.LOCK_EX | f.LOCK_NB)"
    with (top / "first").open("a") as file:
        getattr(fcntl, call)(file, fcntl.LOCK_EX)
        os.link(top / "first", top / "second")
        os.unlink(top / "first")
        os.rename(top / "second", top / "third")
        refused = subprocess.run([PYTHON, "-c", attempt, top / "third"], capture_output=True)
        assert b"BlockingIOError" in refused.stderr
    subprocess.run([PYTHON, "-c", attempt, top / "third"], check=True)


@pytest.mark.parametrize("seed", range(3))
def test_names_and_open_files_behave_as_on_the_machines_own_disk(top, tmp_path, seed):
    names = ["a", "b", "c", "d", "e", "d/a", "d/b", "e/a", "d/e", "d/e/a"]
    (tmp_path / "model").mkdir()
    sides = {top: [], tmp_path / "model": []}

    def act(folder, held, call, one, other, number):
        if call == "open":
            held.append(
                os.open(folder / one, os.O_RDONLY if (folder / one).is_dir() else os.O_RDWR | os.O_CREAT)
            )
        elif call == "close" and held:
            os.close(held.pop(number % len(held)))
        elif call == "write" and held:
            os.pwrite(held[number % len(held)], b"%d" % number, number % 7)
        elif call in ("link", "rename"):
            getattr(os, call)(folder / one, folder / other)
        elif call in ("mkdir", "rmdir", "unlink"):
            getattr(os, call)(folder / one)

    def describe(folder, held):
        paths = [folder / name for name in names if (folder / name).exists()]
        found = [*map(os.stat, paths), *map(os.fstat, held)]
        numbers = [status.st_ino for status in found]
        contents = [path.read_bytes() for path in paths if path.is_file()]
        return contents, [(numbers.index(each.st_ino), each.st_nlink, each.st_mode) for each in found]

    random = Random(seed)
    calls = [
        "open",
        "close",
        "close",
        "write",
        "link",
        "link",
        "rename",
        "rename",
        "mkdir",
        "rmdir",
        "unlink",
    ]
    for step in range(600):
        action = random.choice(calls), random.choice(names), random.choice(names), random.randrange(1000)
        outcomes = []
        for folder, held in sides.items():
            try:
                outcomes.append((act(folder, held, *action), describe(folder, held)))
            except OSError as error:
                outcomes.append((error.errno, describe(folder, held)))
        assert outcomes[0] == outcomes[1], (step, action)
    for fd in (fd for held in sides.values() for fd in held):
        os.close(fd)
