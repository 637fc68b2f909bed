import os
import subprocess
import sys
from pathlib import Path

import pytest

from sas_admin import QT_PACKAGES

ROOT = Path(__file__).parents[2]
WINDOWS = ["sas-admin", "sas-kiosk"]


def start(window, **environment):
    inherited = {
        name: value
        for name, value in os.environ.items()
        if "DISPLAY" not in name and name != "QT_QPA_PLATFORM"
    }
    done = subprocess.run(
        [Path(sys.executable).with_name(window)], env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 9
    [line] = done.stderr.splitlines()
    return line


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize(
    ("failure", "remedy"),
    [
        ("ModuleNotFoundError('PySide6')", "extra `gui`"),
        ("ImportError('libEGL.so.1: not found')", "apt install"),
    ],
)
def test_without_qt_one_line_names_what_to_install(tmp_path, window, failure, remedy):
    (tmp_path / "PySide6.py").write_text(f"raise {failure}")
    assert remedy in start(window, PYTHONPATH=str(tmp_path))


@pytest.mark.parametrize("window", WINDOWS)
def test_without_a_display_one_line_says_so(window):
    assert "There is no display" in start(window, QT_QPA_PLATFORM="xcb")


def test_the_libraries_that_it_names_are_among_the_system_packages():
    assert set(QT_PACKAGES.split()) <= set((ROOT / "packaging/system-packages.txt").read_text().split())
