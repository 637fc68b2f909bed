import pytest
from PySide6.QtGui import QTextDocumentFragment

from sas_admin.ui import words


def test_text_cannot_reorder_itself_or_hide_controls():
    assert words.printable("invoice\u202efdp.exe\x1b\udcff") == "invoice\ufffdfdp.exe\ufffd\ufffd"


def test_a_tooltip_shows_markup_as_text(qapp):
    text = "<img src=x> <b>&amp;</b>"
    assert QTextDocumentFragment.fromHtml(words.tooltip(text)).toPlainText() == text


def test_only_paths_in_the_home_folder_are_shortened(monkeypatch):
    monkeypatch.setenv("HOME", "/home/desk")
    said = words.with_short_paths("Copy /home/desk/a to /mnt/home/desk/a or /home/desk2/a.")
    assert said == "Copy ~/a to /mnt/home/desk/a or /home/desk2/a."


@pytest.mark.parametrize(
    ("seconds", "said"),
    [(0.2, "1 s left"), (59, "59 s left"), (150.5, "3 min left"), (3599, "1 h 0 min left")],
)
def test_time_left_is_rounded_as_people_say_it(look, seconds, said):
    assert words.time_left(seconds) == said
