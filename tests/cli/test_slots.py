import json


def test_slots_are_managed_with_secrets_from_files_and_standard_input(sas, issued_card, tmp_path):
    card, passphrase = issued_card.target.path, tmp_path / "passphrase"
    passphrase.write_text("four words or more\r\n")
    code = issued_card.recovery_code.lower().replace("-", " ")
    added = sas(
        "slot", "add", card, "--new-passphrase-file", passphrase, "--recovery-file", "-", "--json", input=code
    )
    assert json.loads(added.stdout)["slot"]["kind"] == "passphrase"

    removed = sas("slot", "remove", card, "office", "--passphrase-file", passphrase, "--yes")
    assert "doesn't defeat someone who has already seen the card's key" in removed.stdout
    assert "key is wrong or the card is blank" in sas("slot", "list", card, expect=4).stderr
    assert "typing mistake" in sas("info", card, "--recovery-file", "-", input=code[::-1], expect=2).stderr
