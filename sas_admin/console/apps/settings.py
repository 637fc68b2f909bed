"""A policy's settings, in plain words."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from PySide6.QtWidgets import QCheckBox, QWidget

from sas_admin.console.apps import pickers
from sas_admin.console.apps.editor import Editor
from sas_admin.ui import forms
from sas_admin.ui.language import tr
from sas_admin.ui.widgets import Button, column, frame, row, scrolling
from sas_engine.api import policies
from sas_engine.api.policies import Change
from sas_engine.policy.policy import Launcher, Mode, Policy


@dataclass(frozen=True, slots=True)
class _Setting:
    text: str
    explanation: str
    is_on: Callable[[Policy], bool]
    turn: Callable[[str, bool], Change]
    button: Button | None = None


class Settings(QWidget):
    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._editor = editor
        self._boxes: list[tuple[QCheckBox, _Setting]] = []
        panel = column(gap=14, margin=18)
        for setting in _settings(Button(tr("Review apps…"), lambda: pickers.pick_logged(self, editor))):
            if self._boxes:
                panel.addWidget(frame(look="rule"))
            box = QCheckBox()
            box.clicked.connect(partial(self._turn, box, setting))
            option = forms.option(box, setting.text, setting.explanation)
            panel.addLayout(row(option, *filter(None, [setting.button]), gap=16, grow=option))
            self._boxes.append((box, setting))
        self.setLayout(column(scrolling(column(frame(panel, "panel"), None))))
        editor.changed.connect(self._show_policy)

    def _turn(self, box: QCheckBox, setting: _Setting, *signal_arguments: object) -> None:
        on = box.isChecked()
        self._editor.edit(lambda name, job: setting.turn(name, on))

    def _show_policy(self) -> None:
        if policy := self._editor.policy:
            for box, setting in self._boxes:
                box.setChecked(setting.is_on(policy))


def _settings(review: Button) -> list[_Setting]:
    change = policies.change_settings
    return [
        _Setting(
            tr("Apps must be started through SAS"),
            tr(
                "An approved app opens the card only when it is started from this window, a kiosk or sas "
                "run. "
                "Without this, it may be started in any way, and is easier to tamper with."
            ),
            lambda policy: policy.launcher is Launcher.REQUIRED,
            lambda name, on: change(name, launcher=Launcher.REQUIRED if on else Launcher.OPTIONAL),
        ),
        _Setting(
            tr("Seal the apps"),
            tr(
                "An app that uses the card can't save anywhere else, and has no network. This needs Linux"
                " 6.7 or later."
            ),
            lambda policy: policy.sealed,
            lambda name, on: change(name, sealed=on),
        ),
        _Setting(
            tr("Learn mode: refuse nothing"),
            tr(
                "Every app gets in and is noted, so that you can approve those you need. Turn it off "
                "before you issue cards."
            ),
            lambda policy: policy.mode is Mode.LEARN,
            lambda name, on: change(name, mode=Mode.LEARN if on else Mode.ENFORCE),
            review,
        ),
        _Setting(
            tr("Put file names in the log"),
            tr(
                "A refusal then names the file. The log isn't encrypted, so names can be read without the"
                " card."
            ),
            lambda policy: policy.log_file_names,
            lambda name, on: change(name, log_file_names=on),
        ),
    ]
