"""Each way in which Linux lets a program ask for durability, with a power cut at every write and flush."""

import contextlib
import mmap
import os
import signal
import subprocess
from random import Random

import pytest

from sas_engine.fs.card import Card
from sas_engine.fs.check import check_device
from sas_engine.store.header import unlock
from tests.support.cards import KEY, Files
from tests.support.devices import RecordingDevice
from tests.support.mounts import wait_until
from tests.support.recorded_mount import RecordedMount
from tests.support.workloads import ROUNDS

SIZE = 8192


@contextlib.contextmanager
def opened(path, flags=0, access=os.O_WRONLY):
    fd = os.open(path, access | os.O_CREAT | flags)
    try:
        yield fd
    finally:
        os.close(fd)


def with_flags(flags, access=os.O_WRONLY):
    def save(path, data):
        with opened(path, flags, access) as fd, mmap.mmap(-1, len(data)) as aligned:
            aligned.write(data)
            os.write(fd, aligned)

    return save


def with_write_flag(flag):
    def save(path, data):
        with opened(path) as fd:
            os.pwritev(fd, [data], 0, flag)

    return save


def then(sync, *, on):
    def save(path, data):
        path.write_bytes(data)
        fd = os.open(on(path), os.O_RDONLY)
        sync(fd)
        os.close(fd)

    return save


def copied_by(copy):
    def save(path, data):
        source = path.with_name("source")
        source.write_bytes(data)
        with opened(source, access=os.O_RDONLY) as old, opened(path, os.O_SYNC) as new:
            assert copy(old, new) == len(data)

    return save


def by_splice(path, data):
    out, into = os.pipe()
    os.write(into, data)
    with opened(path, os.O_DSYNC) as fd:
        assert os.splice(out, fd, len(data)) == len(data)
    os.close(out), os.close(into)


def by_msync(path, data):
    with opened(path, access=os.O_RDWR) as fd:
        os.ftruncate(fd, len(data))
        with mmap.mmap(fd, len(data)) as mapped:
            mapped.write(data)
            mapped.flush()


def by_truncating(path, data):
    path.write_bytes(data + b"more")
    with opened(path, os.O_SYNC) as fd:
        os.ftruncate(fd, len(data))


def by_allocating(path, data):
    path.write_bytes(data)
    with opened(path, os.O_SYNC) as fd:
        os.posix_fallocate(fd, 0, len(data))


def on_a_sync_mount(path, data):
    subprocess.run(["mount", "--internal-only", "-o", "remount,sync", path.parent], check=True)
    path.write_bytes(data)
    subprocess.run(["mount", "--internal-only", "-o", "remount,async", path.parent], check=True)


def by_fio(engine, *options):
    def save(path, data):
        job = f"--filename={path}", f"--size={SIZE}", f"--bs={SIZE}", f"--buffer_pattern=0x{data[:8].hex()}"
        fixed = "--name=job", "--rw=write", "--create_on_open=1", "--fallocate=none", "--invalidate=0"
        subprocess.run(
            ["fio", *fixed, *job, f"--ioengine={engine}", *options], check=True, capture_output=True
        )

    return save


WAYS = {
    "O_SYNC": with_flags(os.O_SYNC),
    "O_DSYNC": with_flags(os.O_DSYNC),
    "O_SYNC, read and write": with_flags(os.O_SYNC, os.O_RDWR),
    "O_DSYNC, appending": with_flags(os.O_DSYNC | os.O_APPEND),
    "O_DSYNC, direct": with_flags(os.O_DSYNC | os.O_DIRECT),
    "RWF_SYNC": with_write_flag(os.RWF_SYNC),
    "RWF_DSYNC": with_write_flag(os.RWF_DSYNC),
    "fsync": then(os.fsync, on=lambda path: path),
    "fdatasync": then(os.fdatasync, on=lambda path: path),
    "fsync of the folder": then(os.fsync, on=lambda path: path.parent),
    "msync": by_msync,
    "sendfile": copied_by(lambda old, new: os.sendfile(new, old, 0, SIZE)),
    "copy_file_range": copied_by(lambda old, new: os.copy_file_range(old, new, SIZE)),
    "splice": by_splice,
    "ftruncate": by_truncating,
    "fallocate": by_allocating,
    "sync mount": on_a_sync_mount,
    "aio": by_fio("libaio", "--sync=1", "--direct=1"),
    "aio fsync": by_fio("posixaio", "--end_fsync=1"),
    "io_uring": by_fio("io_uring", "--sync=dsync"),
    "io_uring, direct": by_fio("io_uring", "--sync=1", "--direct=1"),
}


@pytest.mark.parametrize("seed", ROUNDS)
def test_what_a_program_made_durable_survives_a_cut_at_every_write(seed, tmp_path, record_property):
    mount, random, promised = RecordedMount(tmp_path), Random(seed), {}
    with mount.mounted() as folder:
        for name in random.sample(list(WAYS), len(WAYS)):
            data = random.randbytes(8) * (SIZE // 8)
            WAYS[name](folder / name, data)
            promised[name] = mount.events(), data
    device, cuts = mount.device, 0
    master_key = unlock(device, [KEY])
    for count in range(len(device.events) + 1):
        for style in RecordingDevice.STYLES:
            cut = device.cut(count, style, Random(f"{seed}/{count}")).copy(read_only=True)
            assert check_device(cut, master_key, accept_older=True).problems == ()
            with Card(cut, master_key, accept_older=True) as card:
                found = {name: data for name, (_, data, _, _) in Files(card).snapshot().items()}
            lost = [name for name, (at, data) in promised.items() if at <= count and found.get(name) != data]
            assert lost == [], f"cut {seed}/{count}/{style}"
            cuts += 1
    record_property("cuts", cuts)


def test_a_synchronous_dd_survives_a_kill_of_the_mount_process(mounted):
    pid = mounted.status().pid
    script = (
        f"echo saved | dd oflag=sync status=none of={mounted.folder}/file && kill -{signal.SIGKILL} {pid}"
    )
    subprocess.run(["sh", "-c", script], check=True)
    wait_until(lambda: mounted.status().state == "dead")
    assert (mounted.mount() / "file").read_text() == "saved\n"
