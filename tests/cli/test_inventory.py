def test_a_roster_comes_from_a_pipe_and_the_inventory_goes_to_one(sas, tmp_path):
    sas("cards", "import", "-", input="label,holder\nS-1,Sales desk 1\n")
    assert ",S-1,Sales desk 1,planned," in sas("cards", "export", "-", cwd=tmp_path).stdout
    assert list(tmp_path.iterdir()) == []
