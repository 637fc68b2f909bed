"""Bring the Japanese catalogue up to date with both windows' source, and compile it.

    python docs/tools/translate.py

It lists the phrases that have no translation yet. Fill them in, in resources/translations/sas_ja.ts
or with pyside6-linguist, and run it again.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[2]
CATALOGUE = ROOT / "resources/translations/sas_ja.ts"
CONTEXT = "SAS"


def qt_tool(name: str, *arguments: object) -> None:
    command = [str(Path(sys.executable).with_name(f"pyside6-{name}")), "-silent", *map(str, arguments)]
    subprocess.run(command, check=True)


def messages(catalogue: Path) -> dict[str, str]:
    found = ElementTree.parse(catalogue).iter("message")
    return {each.findtext("source", ""): each.findtext("translation", "") for each in found}


def phrases() -> list[str]:
    """lupdate files a phrase under the class that it is in. SAS has one context, so that is dropped."""
    with tempfile.TemporaryDirectory() as folder:
        extracted = Path(folder, "extracted.ts")
        qt_tool("lupdate", *sorted(ROOT.glob("sas_admin/**/*.py")), "-ts", extracted)
        return sorted(messages(extracted))


def write(translations: dict[str, str]) -> None:
    root = ElementTree.Element("TS", version="2.1", language="ja", sourcelanguage="en")
    context = ElementTree.SubElement(root, "context")
    ElementTree.SubElement(context, "name").text = CONTEXT
    for source, translation in translations.items():
        message = ElementTree.SubElement(context, "message")
        ElementTree.SubElement(message, "source").text = source
        state = {} if translation else {"type": "unfinished"}
        ElementTree.SubElement(message, "translation", state).text = translation
    ElementTree.indent(root)
    body = ElementTree.tostring(root, encoding="unicode", short_empty_elements=False)
    CATALOGUE.write_text(f'<?xml version="1.0" encoding="utf-8"?>\n<!DOCTYPE TS>\n{body}\n', encoding="utf-8")


def main() -> int:
    known = messages(CATALOGUE) if CATALOGUE.exists() else {}
    translations = {source: known.get(source, "") for source in phrases()}
    write(translations)
    qt_tool("lrelease", CATALOGUE, "-qm", CATALOGUE.with_suffix(".qm"))
    missing = [source for source, translation in translations.items() if not translation]
    for source in missing:
        print(f"untranslated: {source}")
    return bool(missing)


if __name__ == "__main__":
    sys.exit(main())
