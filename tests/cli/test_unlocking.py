import json

import pytest

from sas_engine.cli.unlocking import read_secret
from sas_engine.errors import BadInput


@pytest.mark.parametrize("ending", ["", "\n", "\r\n", "\r", "\n \n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_secret_file_reads_the_same_from_any_editor(tmp_path, encoding, ending):
    (tmp_path / "secret").write_bytes(f"Grüße aus Köln{ending}".encode(encoding))
    assert read_secret(tmp_path / "secret", "passphrase") == "Grüße aus Köln"


@pytest.mark.parametrize("content", [b"", b"\r\n", b"one\ntwo\n", bytes(range(256)), b"x" * 20_000], ids=len)
def test_a_file_that_is_not_one_line_of_text_is_refused(tmp_path, content):
    (tmp_path / "secret").write_bytes(content)
    with pytest.raises(BadInput):
        read_secret(tmp_path / "secret", "passphrase")


def test_slots_are_managed_with_secrets_from_files_and_standard_input(sas, issued, tmp_path):
    card, passphrase = issued.target.path, tmp_path / "passphrase"
    passphrase.write_text("four words or more\r\n")
    code = issued.recovery_code.lower().replace("-", " ")
    added = sas(
        "slot", "add", card, "--new-passphrase-file", passphrase, "--recovery-file", "-", "--json", input=code
    )
    assert json.loads(added.stdout)["slot"]["kind"] == "passphrase"

    removed = sas("slot", "remove", card, 0, "--passphrase-file", passphrase, "--yes")
    assert "doesn't defeat someone who has already seen the card's key" in removed.stdout
    assert "key is wrong or the card is blank" in sas("slot", "list", card, expect=4).stderr
    assert "typing mistake" in sas("info", card, "--recovery-file", "-", input=code[::-1], expect=2).stderr
