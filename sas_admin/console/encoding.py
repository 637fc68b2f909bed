"""Asking for a text file's encoding, where the engine won't guess it."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QWidget

from sas_admin.ui import words
from sas_admin.ui.dialog import Dialog
from sas_admin.ui.forms import Choice, Form
from sas_admin.ui.language import tr
from sas_admin.ui.widgets import Label, column, frame
from sas_engine.text import UnclearEncoding

_LINE_SHOWN = 120


class EncodingDialog(Dialog):
    """Shows a line of the file as the chosen encoding reads it, since few people know theirs by name."""

    def __init__(self, parent: QWidget, error: UnclearEncoding, on_chosen: Callable[[str], object]) -> None:
        title = tr("Which encoding is “{name}” in?", name=Path(error.name).name)
        super().__init__(
            parent, title, tr("Choose the one in which this line reads correctly."), tr("Import")
        )
        choice, preview, form = Choice(_encodings()), Label(wrap=True), Form()

        def show_sample() -> None:
            preview.setText(words.printable(error.sample.decode(choice.value, "replace")[:_LINE_SHOWN]))

        choice.choose(error.likely)
        show_sample()
        choice.currentIndexChanged.connect(show_sample)
        form.add(tr("Encoding"), choice)
        self.body.addWidget(form)
        self.body.addWidget(frame(column(preview, margin=12), "panel"))
        self.accepted.connect(lambda: on_chosen(choice.value))


def _encodings() -> list[tuple[str, str]]:
    return [
        (tr("Western European (Windows-1252)"), "cp1252"),
        (tr("Western European (DOS)"), "cp850"),
        (tr("Central European (Windows-1250)"), "cp1250"),
        (tr("Cyrillic (Windows-1251)"), "cp1251"),
        (tr("Greek (Windows-1253)"), "cp1253"),
        (tr("Turkish (Windows-1254)"), "cp1254"),
        (tr("Japanese (Shift-JIS)"), "cp932"),
        (tr("Japanese (EUC-JP)"), "euc_jp"),
        (tr("Simplified Chinese (GBK)"), "gbk"),
        (tr("Traditional Chinese (Big5)"), "big5"),
        (tr("Korean (Windows-949)"), "cp949"),
    ]
