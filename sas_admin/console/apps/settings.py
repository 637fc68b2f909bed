"""A policy's settings, in plain words."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from PySide6.QtWidgets import QCheckBox, QWidget

from sas_admin.console import prompts
from sas_admin.console.apps import pickers
from sas_admin.console.apps.editor import Editor
from sas_admin.ui import forms
from sas_admin.ui.language import tr
from sas_admin.ui.widgets import Button, Label, column, frame, row, scrolling
from sas_engine.api import policies
from sas_engine.api.policies import Change
from sas_engine.policy.policy import Home, Launcher, Mode, Policy


@dataclass(frozen=True, slots=True)
class _Setting:
    text: str
    explanation: str
    is_on: Callable[[Policy], bool]
    turn: Callable[[str, bool], Change]
    button: Button | None = None
    part_of_strict: bool = False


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
        self._variables = Label("", "caption", wrap=True)
        about = column(Label(tr("Further environment variables")), self._variables, gap=2)
        about.setContentsMargins(27, 0, 0, 0)
        panel.addWidget(frame(look="rule"))
        panel.addLayout(row(about, Button(tr("Edit variables…"), self._edit_variables), gap=16, grow=about))
        self.setLayout(column(scrolling(column(frame(panel, "panel"), None))))
        editor.changed.connect(self._show_policy)

    def _turn(self, box: QCheckBox, setting: _Setting, *signal_arguments: object) -> None:
        on = box.isChecked()
        self._editor.edit(lambda name, job: setting.turn(name, on))

    def _edit_variables(self) -> None:
        if not (policy := self._editor.policy):
            return
        prompts.TextDialog(
            self,
            tr("Further environment variables"),
            tr("Apps get these from whoever starts them. Give names alone, with commas between them."),
            tr("Save"),
            name=tr("Names"),
            value=", ".join(policy.environment),
            work=lambda typed: policies.change_settings(
                policy.name, environment=policies.variable_names(typed)
            ),
            on_done=self._editor.take,
        ).open()

    def _show_policy(self) -> None:
        if policy := self._editor.policy:
            for box, setting in self._boxes:
                implied = policy.strict and setting.part_of_strict
                box.setChecked(implied or setting.is_on(policy))
                box.setEnabled(not implied)
            none = tr("None. Apps get only those for the language and the display.")
            self._variables.setText(", ".join(policy.environment) or none)


def _settings(review: Button) -> list[_Setting]:
    change = policies.change_settings
    return [
        _Setting(
            tr("Strict: recommended for kiosks"),
            tr(
                "Turns on the next three, and holds against a user who tries to get files out. Apps print "
                "nothing, and take no arguments but yours and paths on the card."
            ),
            lambda policy: policy.strict,
            lambda name, on: change(name, strict=on),
        ),
        _Setting(
            tr("Apps must be started through SAS"),
            tr(
                "An approved app opens the card only when it is started from this window, a kiosk or sas "
                "run. "
                "Without this, it may be started in any way, and is easier to tamper with."
            ),
            lambda policy: policy.launcher is Launcher.REQUIRED,
            lambda name, on: change(name, launcher=Launcher.REQUIRED if on else Launcher.OPTIONAL),
            part_of_strict=True,
        ),
        _Setting(
            tr("Seal the apps"),
            tr("An app that uses the card can't save anywhere else, and has no network."),
            lambda policy: policy.sealed,
            lambda name, on: change(name, sealed=on),
            part_of_strict=True,
        ),
        _Setting(
            tr("Keep each app's home on the card"),
            tr("Its settings, autosaves and temporary files follow the card, and none stay on the machine."),
            lambda policy: policy.home is Home.CARD,
            lambda name, on: change(name, home=Home.CARD if on else Home.MACHINE),
            part_of_strict=True,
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
