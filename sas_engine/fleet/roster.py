"""Rosters as spreadsheets save them, and the inventory as CSV that a spreadsheet can safely open."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from sas_engine.errors import BadInput
from sas_engine.fleet.inventory import MAX_CARDS, CardRecord, RosterEntry, State, clean_text
from sas_engine.text import read_text

MAX_FILE_SIZE = 64 << 20

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_HEADINGS = {"ラベル": "label", "所持者": "holder"}
_EXPORT_HEADINGS = ("id", "label", "holder", "state", "keys", "policy", "policy_revision", "formatted")
# What starts a formula, in half and full width. Apostrophes before it are included so that the
# guard can be told from a text's own apostrophe, and taken off again.
_FORMULA = r"""['"\s]*[=+\-@＝＋－＠]"""
# A spreadsheet whose list separator is the semicolon starts a new cell after each, quoted or not.
_NEEDS_GUARD = re.compile(rf"(^|;)(?={_FORMULA})")
_GUARDED = re.compile(rf"(^|;)'(?={_FORMULA})")


@dataclass(frozen=True, slots=True)
class _Header:
    line: int
    separator: str
    names: list[str]


def read_roster(path: Path, *, encoding: str | None = None) -> list[RosterEntry]:
    """The whole roster, or an error that names the first bad line."""
    lines = read_text(path, limit=MAX_FILE_SIZE, encoding=encoding).split("\n")
    header = _find_header(lines, path)
    entries: dict[str, tuple[int, RosterEntry]] = {}
    for line, cells in _rows(lines, header, path):
        try:
            entry = _entry(cells, header)
        except BadInput as error:
            raise BadInput(f"{path}, line {line}: {error}") from None
        if entry is None:
            continue
        first_line, first = entries.setdefault(entry.label, (line, entry))
        if first != entry:
            raise BadInput(
                f"{path}, line {line}: label '{entry.label}' has another holder on line {first_line}. "
                "Give each card its own label."
            )
        if len(entries) > MAX_CARDS:
            raise BadInput(f"{path} lists more than {MAX_CARDS:,} cards, which is the limit. Shorten it.")
    return [entry for _, entry in entries.values()]


def inventory_csv(cards: Iterable[CardRecord]) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel assumes the local code page."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_EXPORT_HEADINGS)
    for card in cards:
        formatted = card.formatted.astimezone().strftime("%Y-%m-%d %H:%M:%S") if card.formatted else ""
        texts = (card.id or "", card.label, card.holder, card.state, ", ".join(card.keys), card.policy or "")
        writer.writerow([*(_NEEDS_GUARD.sub(r"\1'", text) for text in texts), card.revision, formatted])
    return text.getvalue().encode("utf-8-sig")


def is_export(path: Path) -> bool:
    """Whether the file is empty or an earlier export, so that replacing it loses nothing."""
    heading = inventory_csv([])
    with path.open("rb") as file:
        return file.read(len(heading)) in (b"", heading)


def _find_header(lines: list[str], path: Path) -> _Header:
    """The first line that names both columns. It also settles the separator."""
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip(_SEPARATORS + ' "'))
    for number, line in itertools.islice(filled, _LINES_ABOVE_HEADER):
        for separator in _SEPARATORS:
            try:
                names = list(
                    map(_heading, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
                )
            except csv.Error:
                continue
            if "label" in names and "holder" in names:
                if names.count("label") + names.count("holder") > 2:
                    raise BadInput(f"{path}, line {number}: two columns have the same name. Rename one.")
                return _Header(number, separator, names)
    raise BadInput(f"{path} has no row that names the columns label and holder. Add one above the cards.")


def _heading(cell: str) -> str:
    name = unicodedata.normalize("NFKC", cell).strip().casefold()
    return _HEADINGS.get(name, name)


def _rows(lines: list[str], header: _Header, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line."""
    # A last line that only an unclosed quote can swallow. Strict parsing would find that too, but it
    # also refuses a space after a closing quote.
    body = itertools.chain((line + "\n" for line in itertools.islice(lines, header.line, None)), ["\n"])
    reader = csv.reader(body, delimiter=header.separator, skipinitialspace=True)
    line = header.line + 1
    try:
        for cells in reader:
            if cells and header.line + reader.line_num > len(lines):
                raise csv.Error
            yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise BadInput(
            f"{path}, line {line}: a quotation mark is never closed. Close or remove it."
        ) from None


def _entry(cells: list[str], header: _Header) -> RosterEntry | None:
    """None for a row that stands for no card."""
    # An empty line, or a rule such as "-----".
    if len(cells) <= 1 and not any(map(str.isalnum, "".join(cells))):
        return None
    row = dict(zip(header.names, cells, strict=False))
    if any(map(str.strip, cells[len(header.names) :])):
        raise BadInput(
            f"There are more cells than columns. Put quotation marks round a text with '{header.separator}'."
        )
    # An exported inventory may come back as a roster. Its past cards aren't to be planned again.
    if row.get("id") and row.get("state") in (State.LOST, State.RETIRED):
        return None
    label, holder = (clean_text(_GUARDED.sub(r"\1", row.get(name, "")), name) for name in ("label", "holder"))
    if holder and not label and not row.get("id"):
        raise BadInput(f"Holder '{holder}' has no label. Give the card one, or delete the row.")
    if not label or (_heading(label), _heading(holder)) == ("label", "holder"):
        return None
    return RosterEntry(label, holder)
