"""Real programs on a real mount, with their work looked at again after a remount."""

import email
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

TREE = Path(email.__file__).parent


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout


def test_git_commits_packs_and_verifies(checked):
    repository = checked.folder / "repository"
    git = ["git", "-C", repository, "-c", "user.name=Tests", "-c", "user.email=tests@example.invalid"]
    run("cp", "-r", TREE, repository)
    for command in ("init", "add --all --force", "commit -m first", "rm -r mime", "commit -m second", "gc"):
        run(*git, *command.split())
    run(*git, "checkout", "HEAD~")
    checked.remount()
    run(*git, "fsck", "--strict")
    assert run(*git, "status", "--porcelain") == ""
    run("diff", "-r", "--exclude=.git", TREE, repository)


def test_a_second_rsync_copies_nothing(checked):
    rsync = ["rsync", "-aHX", "--itemize-changes", f"{TREE}/", checked.folder]
    assert "message.py" in run(*rsync)
    checked.remount()
    assert run(*rsync) == run(*rsync, "--checksum") == ""


def test_tar_finds_no_difference_from_its_archive(checked, tmp_path):
    run("tar", "-cf", tmp_path / "tree.tar", "-C", TREE, ".")
    run("tar", "-xf", tmp_path / "tree.tar", "-C", checked.folder)
    checked.remount()
    assert run("tar", "--compare", "-f", tmp_path / "tree.tar", "-C", checked.folder) == ""


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_two_processes_share_an_sqlite_database(checked, journal):
    path = checked.folder / "shared.db"
    with closing(sqlite3.connect(path)) as database:
        assert database.execute(f"pragma journal_mode={journal}").fetchone() == (journal,)
        database.execute("create table rows (number unique, padding)")
    writer = """if True:
        import sqlite3, sys
        database = sqlite3.connect(sys.argv[1], timeout=120, isolation_level="IMMEDIATE")
        for _ in range(40):
            with database:
                database.execute("insert into rows select count(*), randomblob(3000) from rows")
    """
    writers = [subprocess.Popen([sys.executable, "-c", writer, path]) for _ in range(2)]
    assert [process.wait() for process in writers] == [0, 0]
    checked.remount()
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("pragma integrity_check").fetchone() == ("ok",)
        assert database.execute("select count(*), max(number) from rows").fetchone() == (80, 79)


def test_fio_verifies_random_writes(checked, tmp_path):
    fio = ["fio", f"--directory={checked.folder}", "--size=4m", "--rw=randwrite", "--verify=crc32c"]
    jobs = ["--name=plain", "--bsrange=512-192k", "--fsync=40", "--name=mapped", "--ioengine=mmap"]
    assert run(*fio, *jobs, cwd=tmp_path).count("err= 0") == 2
    checked.remount()
    assert run(*fio, "--verify_only", *jobs, cwd=tmp_path).count("err= 0") == 2


def test_an_office_style_save_replaces_the_document(checked):
    top = checked.folder
    (top / "plan.odt").write_bytes(b"first draft")
    with (top / "plan.odt").open("rb") as document, (top / ".~lock.plan.odt#").open("x"):
        with (top / "lu1234.tmp").open("xb") as temporary:
            temporary.write(document.read().replace(b"first", b"second"))
            temporary.flush()
            os.fsync(temporary.fileno())
        os.replace(top / "lu1234.tmp", top / "plan.odt")
        (top / ".~lock.plan.odt#").unlink()
    checked.remount()
    assert {path.name: path.read_bytes() for path in top.iterdir()} == {"plan.odt": b"second draft"}
