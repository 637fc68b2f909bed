"""POSIX behaviour through a real mount, looked at again after a remount."""

import errno
import fcntl
import mmap
import os
import socket
import stat
import subprocess
import unicodedata
from contextlib import chdir

import pytest

from sas_engine.policy.policy import Rule
from tests.support.cards import Files
from tests.support.mounts import PYTHON, SECRET, as_pulled, fails_with, policy_of, wait_until


def test_names_are_bytes_and_come_back_unchanged(checked):
    forms = [unicodedata.normalize(form, "がé").encode() for form in ("NFC", "NFD")]
    names = [
        *forms,
        "表示".encode("shift_jis"),
        "💾".encode(),
        b"n" * 255,
        b"a\nb",
        b".fuse_hidden" + b"0" * 16,
    ]
    top = os.fsencode(checked.folder) + b"/"
    for name in names:
        with open(top + b"draft", "wb") as file:
            file.write(name)
            os.rename(top + b"draft", top + name)
    with fails_with(errno.ENAMETOOLONG):
        os.mkdir(top + b"n" * 256)
    checked.remount()
    assert sorted(os.listdir(top)) == sorted(names)
    assert all(os.stat(top + name).st_size == len(name) for name in names)
    assert os.pathconf(top, "PC_NAME_MAX") == 255


def test_hard_links_agree_at_once(checked):
    first, second = checked.folder / "first", checked.folder / "second"
    first.write_text("short")
    assert first.read_text() == "short"
    os.link(first, second)
    assert first.stat().st_nlink == 2
    second.write_text("rather longer")
    second.chmod(0o600)
    assert first.read_text() == "rather longer"
    assert first.stat() == second.stat()
    checked.remount()
    with first.open() as kept:
        first.unlink()
        assert os.fstat(kept.fileno()).st_nlink == second.stat().st_nlink == 1


def test_special_files_times_modes_and_attributes_are_kept(checked):
    with chdir(checked.folder):
        os.mkfifo("fifo")
        with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
            server.bind("socket")
            server.listen()
            client.connect("socket")
        os.mknod("null", stat.S_IFCHR | 0o666, os.makedev(1, 3))
        os.symlink("t" * 4095, "link")
        os.mkdir("folder", 0o750)
        os.setxattr("folder", "user.large", b"v" * 65536)
        os.setxattr("folder", "user.gone", b"")
        os.removexattr("folder", "user.gone")
        os.utime("folder", ns=(-1_500_000_001, 4_102_444_800_123_456_789))
        subprocess.run(["touch", "-a", "-d", "@7.5", "folder"], check=True)
    top = checked.remount()
    assert [stat.filemode((top / name).lstat().st_mode)[0] for name in ("fifo", "socket", "null")] == list(
        "psc"
    )
    assert (top / "null").stat().st_rdev == os.makedev(1, 3)
    with fails_with(errno.EACCES):
        (top / "null").open()
    assert os.readlink(top / "link") == "t" * 4095
    folder = (top / "folder").stat()
    assert (folder.st_atime_ns, folder.st_mtime_ns) == (7_500_000_000, 4_102_444_800_123_456_789)
    assert (stat.S_IMODE(folder.st_mode), top.stat().st_nlink) == (0o750, 3)
    assert os.listxattr(top / "folder") == ["user.large"]
    assert os.getxattr(top / "folder", "user.large") == b"v" * 65536


def test_refusals_have_the_right_errnos(checked):
    top = checked.folder
    (top / "full/inner").mkdir(parents=True)
    (top / "empty").mkdir()
    (top / "file").touch()
    os.setxattr(top / "file", "user.a", b"")
    for code, call, *arguments in [
        (errno.ENOTEMPTY, os.rmdir, top / "full"),
        (errno.ENOTEMPTY, os.rename, top / "empty", top / "full"),
        (errno.EINVAL, os.rename, top / "full", top / "full/inner/x"),
        (errno.EISDIR, os.rename, top / "file", top / "empty"),
        (errno.ENOTDIR, os.mkdir, top / "file/x"),
        (errno.EEXIST, os.mkdir, top / "file"),
        (errno.ENOENT, os.unlink, top / "missing"),
        (errno.EPERM, os.link, top / "empty", top / "second"),
        (errno.ENODATA, os.getxattr, top / "file", "user.b"),
        (errno.EEXIST, os.setxattr, top / "file", "user.a", b"", os.XATTR_CREATE),
    ]:
        with fails_with(code):
            call(*arguments)


def test_a_sparse_file_over_4_gib_can_be_mapped(checked):
    path, far = checked.folder / "sparse", 5 << 30
    with path.open("w+b") as file:
        file.truncate(far + 8192)
        with mmap.mmap(file.fileno(), 8192, offset=far) as mapped:
            mapped[4090:4100] = b"across two"
    checked.remount()
    assert path.stat().st_blocks < 100
    with path.open("rb") as file:
        assert os.pread(file.fileno(), 12, far + 4089) == b"\0across two\0"


def test_a_reader_sees_what_a_writer_adds_and_changes(checked):
    path = checked.folder / "journal"
    with path.open("ab", buffering=0) as writer, path.open("rb", buffering=0) as reader:
        for line in (b"first\n", b"second\n"):
            writer.write(line)
            assert reader.read() == line
        patcher = os.open(path, os.O_WRONLY)
        os.write(patcher, b"FIRST")
        os.close(patcher)
        assert os.pread(reader.fileno(), 100, 0) == b"FIRST\nsecond\n"


def test_locks_hold_against_another_process(checked):
    path = checked.folder / "locked"
    attempt = "import fcntl as f, sys; getattr(f, sys.argv[2])(open(sys.argv[1], 'a'), f.LOCK_EX | f.LOCK_NB)"
    for call in ("flock", "lockf"):
        command = ["/usr/bin/python3", "-c", attempt, path, call]
        with path.open("a") as file:
            getattr(fcntl, call)(file, fcntl.LOCK_EX)
            assert b"BlockingIOError" in subprocess.run(command, capture_output=True).stderr
        subprocess.run(command, check=True)


def test_an_unlinked_open_file_stays_usable_and_out_of_sight(checked, tmp_path):
    folder, free = checked.folder / "folder", os.statvfs(checked.folder).f_bfree
    folder.mkdir()
    with (folder / "temporary").open("w+b", buffering=0) as file:
        (folder / "temporary").unlink()
        file.write(bytes(1 << 20))
        os.fchmod(file.fileno(), 0o600)
        status = os.fstat(file.fileno())
        assert (status.st_size, os.listdir(folder)) == (1 << 20, [])
        folder.rmdir()
        os.fsync(file.fileno())
        assert os.pread(file.fileno(), 5, 70_000) == bytes(5)
        assert as_pulled(checked, tmp_path) == {}
    wait_until(lambda: os.statvfs(checked.folder).f_bfree == free)


def test_a_rename_over_an_open_file_is_one_change(checked):
    """Under write-through, two changes would be two entries of two blocks, and no such file in between."""
    top = checked.remount(write_through=True)
    (top / "report").write_text("old")
    (top / "draft").write_text("new")
    before = checked.path.read_bytes()
    with (top / "report").open() as reader:
        os.rename(top / "draft", top / "report")
        after = checked.path.read_bytes()
        assert (reader.read(), (top / "report").read_text(), os.listdir(top)) == ("old", "new", ["report"])
    assert sum(before[at : at + 4096] != after[at : at + 4096] for at in range(0, len(after), 4096)) == 2


def test_a_rename_that_fails_after_an_unlink_does_not_bring_the_file_back(checked):
    top = checked.folder
    with (top / "file").open("w"):
        (top / "file").unlink()
        with fails_with(errno.ENOENT):
            os.rename(top / "missing", top / "file")
        assert os.listdir(top) == []


def test_write_through_is_on_the_card_at_once_and_write_back_at_fsync_or_by_itself(checked, tmp_path):
    top = checked.folder
    with (top / "synced").open("wb", buffering=0) as file:
        file.write(b"1")
        os.fsync(file.fileno())
    assert as_pulled(checked, tmp_path) == {"synced": b"1"}
    (top / "synced").rename(top / "later")
    wait_until(lambda: as_pulled(checked, tmp_path).get("later") == b"1")
    checked.remount(write_through=True)
    (top / "later").write_bytes(b"2" * 200_000)
    assert as_pulled(checked, tmp_path) == {"later": b"2" * 200_000}


def test_a_full_card_says_so_at_the_write_and_gives_the_space_back(checked):
    path, empty = checked.folder / "filler", os.statvfs(checked.folder)
    with path.open("wb", buffering=0) as file:
        with fails_with(errno.ENOSPC):
            while True:
                file.write(bytes(1 << 20))
        os.fsync(file.fileno())
    checked.remount()
    assert path.stat().st_size > 0.98 * empty.f_bavail * empty.f_frsize
    path.unlink()
    assert os.statvfs(checked.folder).f_bavail == empty.f_bavail


def test_a_read_only_mount_changes_no_byte(checked):
    (checked.folder / "file").write_text("text")
    checked.unmount()
    before = checked.path.read_bytes()
    top = checked.mount(read_only=True)
    assert (top / "file").read_text() == "text"
    with fails_with(errno.EROFS):
        (top / "file").write_text("other")
    checked.remount(read_only=True)
    assert checked.path.read_bytes() == before


def test_owners_are_stored_but_shown_and_enforced_only_with_keep_owners(checked, user):
    top = checked.remount(keep_owners=True)
    for name, owner in (("theirs", user.uid), ("private", 12345)):
        (top / name).write_text(name)
        (top / name).chmod(0o600)
        os.chown(top / name, owner, 54321)
    checked.remount()
    assert {(top / name).stat().st_uid for name in ("theirs", "private")} == {os.getuid()}
    checked.remount(keep_owners=True)
    assert ((top / "private").stat().st_uid, (top / "private").stat().st_gid) == (12345, 54321)
    reader = user.popen(
        "cat", top / "theirs", top / "private", stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    output, errors = reader.communicate()
    assert output == b"theirs"
    assert b"Permission denied" in errors


def test_appending_through_two_hard_links_loses_nothing(checked):
    first, second = checked.folder / "first", checked.folder / "second"
    first.touch()
    os.link(first, second)
    with first.open("ab", buffering=0) as one, second.open("ab", buffering=0) as other:
        for _ in range(3):
            one.write(b"x")
            other.write(b"y")
    assert first.read_bytes() == b"xyxyxy"


def test_a_refused_rename_over_an_open_file_leaves_that_file_in_reach(issue, converse):
    card = issue(policy_of(PYTHON, rules=(Rule("/reports/", apps=("python3",)),)))
    app, target = converse(card), str(card.folder / "secret.txt")
    fd = app.ask(f"os.open({target!r}, os.O_RDONLY)")
    assert app.ask(f"os.rename({str(card.folder / 'reports/q1.txt')!r}, {target!r})") == "PermissionError"
    app.ask(f"os.close({fd})")
    wait_until(lambda: not card.status().in_use_by)
    assert app.ask(f"open({target!r}).read(), os.stat({target!r}).st_nlink") == (SECRET, 1)


def test_under_write_through_the_unlink_of_an_open_file_is_on_the_card_at_once(checked, tmp_path):
    top = checked.remount(write_through=True)
    with (top / "file").open("w"):
        (top / "file").unlink()
        assert as_pulled(checked, tmp_path) == {}


@pytest.mark.parametrize("access", [os.O_WRONLY, os.O_RDWR])
def test_another_users_write_takes_the_set_id_bits_off(checked, user, access):
    path = checked.remount(keep_owners=True) / "program"
    for change in ("os.write(fd, b'x')", "os.ftruncate(fd, 1)", "os.posix_fallocate(fd, 0, 9000)"):
        path.write_text("text")
        path.chmod(0o6777)
        user.run(PYTHON, "-c", f"import os; fd = os.open({str(path)!r}, {access}); {change}")
        assert stat.S_IMODE(path.stat().st_mode) == 0o777, change


def test_a_write_shows_in_a_mapping_and_is_not_undone_by_it(checked):
    path = checked.folder / "file"
    path.write_bytes(b"." * 4096)
    writer = os.open(path, os.O_WRONLY)
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 4096) as mapped:
        mapped[0:1] = b"m"
        os.pwrite(writer, b"w", 1)
        mapped[2:3] = b"m"
    os.close(writer)
    assert (checked.remount() / "file").read_bytes()[:4] == b"mwm."


@pytest.mark.parametrize("how", ["rmdir", "rename"])
def test_an_open_folder_that_was_removed_can_be_looked_at(checked, how):
    folder = checked.remount(keep_owners=True) / "outer/folder"
    for flags in (os.O_RDONLY, os.O_PATH):
        folder.mkdir(parents=True)
        ino, fd = folder.stat().st_ino, os.open(folder, flags)
        if how == "rename":
            (checked.folder / "other").mkdir()
            (checked.folder / "other").rename(folder)
        folder.rmdir()
        folder.parent.rmdir()
        status = os.fstat(fd)
        assert (status.st_ino, status.st_nlink, stat.S_ISDIR(status.st_mode)) == (ino, 0, True)
        assert os.fstatvfs(fd).f_blocks
        os.close(fd)


def test_a_folder_that_could_not_be_removed_goes_on_as_before(checked):
    (checked.folder / "folder/inner").mkdir(parents=True)
    with fails_with(errno.ENOTEMPTY):
        (checked.folder / "folder").rmdir()
    (checked.folder / "folder/inner/file").write_text("text")
    assert (checked.remount() / "folder/inner/file").read_text() == "text"


def test_df_counts_the_files(checked):
    def used():
        status = os.statvfs(checked.folder)
        assert 0 < status.f_favail == status.f_ffree <= status.f_bfree * 8
        return status.f_files - status.f_ffree

    assert used() == 1
    for number in range(30):
        (checked.folder / str(number)).touch()
    os.link(checked.folder / "0", checked.folder / "link")
    (checked.folder / "1").unlink()
    wait_until(lambda: used() == 30)
    checked.remount()
    assert used() == 30


def test_df_counts_the_files_of_a_card_whose_writer_did_not(make_card):
    card = make_card()
    with card.open() as opened:
        for number in range(1700):
            Files(opened).create(str(number))
        opened.store.tally.forget()
    status = os.statvfs(card.mount())
    assert status.f_files - status.f_ffree == 1701
