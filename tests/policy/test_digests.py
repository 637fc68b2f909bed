import os

import pytest

from sas_engine.errors import BadInput, Busy
from sas_engine.policy.digests import digests_at, digests_of
from tests.support.programs import digests


def test_both_digests_cover_the_whole_file_and_leave_its_offset(tmp_path):
    path = tmp_path / "big"
    path.write_bytes(os.urandom(2_500_000))
    with path.open("rb", buffering=0) as file:
        file.seek(7)
        assert digests_of(file.fileno()) == digests(path)
        assert file.tell() == 7


def test_a_settled_file_is_hashed_once():
    expected = digests_at("/bin/cat")
    assert digests_at("/bin/cat", lambda progress: pytest.fail("hashed again")) == expected


def test_a_rewrite_that_keeps_size_and_mtime_is_noticed_at_once(tmp_path):
    path = tmp_path / "app"
    for version in range(200):
        path.write_bytes(b"%03d" % version)
        os.utime(path, (0, 0))
        assert digests_at(path) == digests(path)


def test_a_file_that_changes_while_it_is_read_is_refused(tmp_path):
    path = tmp_path / "app"
    path.write_bytes(b"one")
    with pytest.raises(Busy):
        digests_at(path, lambda progress: path.write_bytes(b"another"))


def test_a_fifo_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with pytest.raises(BadInput, match="regular file"):
        digests_at(tmp_path / "fifo")
