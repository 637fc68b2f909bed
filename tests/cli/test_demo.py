import os
from pathlib import Path

from sas_engine.errors import ExitCode


def test_the_demo_tells_its_story_and_leaves_nothing_behind(sas, sas_home, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    told = sas("demo").stdout
    for line in ("Operation not permitted", "grep isn't approved", "    The new factory opens", "is sound"):
        assert line in told
    assert os.listdir(tmp_path) == os.listdir(sas_home) == []
    assert str(tmp_path) not in Path("/proc/mounts").read_text()


def test_a_demo_that_cannot_mount_says_why_and_leaves_nothing_behind(sas, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("FUSE_LIBRARY_PATH", str(tmp_path / "no libfuse"))
    assert "libfuse2" in sas("demo", expect=ExitCode.FAILED).stderr
    assert os.listdir(tmp_path) == []
