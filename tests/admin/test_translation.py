import ast
import re
import string
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sas_admin import RESOURCES
from sas_admin.ui import language, words
from sas_engine import errors

CATALOGUE = RESOURCES / "translations/sas_ja.ts"
JAPANESE = {
    each.findtext("source"): each.find("translation") for each in ElementTree.parse(CATALOGUE).iter("message")
}
CALLS = [
    node
    for path in RESOURCES.parent.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_bytes()))
    if isinstance(node, ast.Call)
]
TR_CALLS = [call for call in CALLS if ast.unparse(call.func) == "tr"]


def fields(text):
    return {name for _, name, _, _ in string.Formatter().parse(text) if name}


def test_the_catalogue_has_every_phrase_of_both_windows_and_no_other():
    assert {ast.literal_eval(call.args[0]) for call in TR_CALLS} == set(JAPANESE)


def test_every_phrase_is_translated_and_keeps_its_fields():
    for source, translation in JAPANESE.items():
        assert translation.text and "type" not in translation.attrib, source
        assert fields(translation.text) == fields(source), source
    assert {source for source, translation in JAPANESE.items() if translation.text == source} <= {"OK", "PIN"}


def test_every_call_gives_the_fields_that_its_phrase_has():
    for call in TR_CALLS:
        assert {keyword.arg for keyword in call.keywords} == fields(call.args[0].value), call.args[0].value


def test_no_widget_is_given_a_sentence_that_bypasses_translation():
    showing = re.compile(
        r"(Label|Line|Button|Empty|Dialog|Column|add_action|confirm|setText|say|done|option)$"
    )
    literals = {
        argument.value
        for call in CALLS
        if showing.search(ast.unparse(call.func))
        for argument in call.args
        if isinstance(argument, ast.Constant) and re.match("[A-Z][a-z]", str(argument.value))
    }
    assert literals == set()


def test_the_compiled_catalogue_matches_its_source(tmp_path):
    lrelease = Path(sys.executable).with_name("pyside6-lrelease")
    subprocess.run([lrelease, "-silent", CATALOGUE, "-qm", tmp_path / "fresh.qm"], check=True)
    assert (tmp_path / "fresh.qm").read_bytes() == CATALOGUE.with_suffix(".qm").read_bytes()


def test_qt_gives_every_translation_back(look):
    language.use_language("ja")
    assert all(language.tr(source) == translation.text for source, translation in JAPANESE.items())


def test_every_kind_of_error_has_a_japanese_headline(look):
    language.use_language("ja")
    kinds = [
        kind for kind in vars(errors).values() if isinstance(kind, type) and issubclass(kind, errors.SasError)
    ]
    headlines = {words.headline(kind(1)) for kind in kinds}
    assert len(headlines) == len(kinds) - 1, "only PosixError shares one"
    assert not any(headline.isascii() for headline in headlines)


@pytest.mark.parametrize(
    ("locale", "word"), [("ja_JP.UTF-8", "カード"), ("de_DE.UTF-8", "Cards"), ("C", "Cards")]
)
def test_the_language_follows_the_locale(locale, word):
    script = (
        "from PySide6.QtCore import QCoreApplication; from sas_admin.ui.language import *; "
        "qt = QCoreApplication(); use_language(); print(ascii(tr('Cards')))"
    )
    said = subprocess.check_output([sys.executable, "-c", script], env={"LANG": locale}, text=True)
    assert ast.literal_eval(said) == word
