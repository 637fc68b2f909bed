from sas_engine.mount.paths import Paths


def test_a_files_names_are_followed_without_a_second_walk_of_the_card(files, monkeypatch):
    files.mkdir("folder")
    files.create("first")
    files.link("first", "folder/second")
    paths, ino = Paths(files.fs), files.ino("first")
    assert set(paths.names_of(b"/first", ino, 2)) == {b"/first", b"/folder/second"}

    with monkeypatch.context() as patch:
        patch.setattr(files.fs, "walk", None)
        files.link("first", "third")
        paths.named(ino, b"/first", b"/third")
        files.rename("folder/second", "folder/renamed")
        paths.named(ino, b"/folder/second", b"/folder/renamed")
        files.unlink("first")
        assert set(paths.names_of(b"/third", ino, 2)) == {b"/third", b"/folder/renamed"}

    files.rename("folder", "moved")
    paths.folder_changed(moved=True)
    assert set(paths.names_of(b"/third", ino, 2)) == {b"/third", b"/moved/renamed"}
