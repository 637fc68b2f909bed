from contextlib import suppress
from random import Random

import pytest

from sas_engine.errors import NoSpace
from tests.support.cards import Files, assert_sound, fill, new_device, open_card


def test_nine_tenths_of_a_256_mib_card_hold_data():
    device = new_device(256 << 20)
    with open_card(device) as card:
        files, chunk = Files(card), bytes(128 << 10)
        files.create("all")
        written = len(chunk) * fill(files, lambda number: files.write("all", number * len(chunk), chunk))
        assert written > 0.97 * device.size
        assert card.usage().free < 2 * len(chunk)
        files.unlink("all")
        assert card.usage().used == 0
    assert_sound(device)


@pytest.mark.parametrize("size", [0, 1000, 1025, 70_000])
def test_a_full_card_refuses_at_the_write_and_deleting_gives_all_the_space_back(size):
    device = new_device()
    with open_card(device) as card:
        files, empty = Files(card), card.usage()
        name = "{:0200}".format if size == 0 else str
        saved = fill(files, lambda number: files.save(name(number), bytes(size)))
        fill(files, lambda number: files.create(f"{number:0255}"))
    assert_sound(device)
    with open_card(device) as card:
        files = Files(card)
        assert files.read(name(saved - 1)) == bytes(size)
        files.truncate(name(0), size // 2)
        files.rename(name(1), "renamed")
        names = [entry.name.decode() for entry in card.fs.entries(1)]
        for doomed in Random(0).sample(names, len(names)):
            files.unlink(doomed)
        card.store.checkpoint()
        assert card.usage() == empty
    assert_sound(device)


def test_churn_on_a_full_and_fragmented_card_never_fails_later_than_the_call():
    device, random, expected = new_device(), Random(3), {}
    with open_card(device) as card:
        files = Files(card)
        refused = 0
        for number in range(2500):
            data = random.randbytes(random.choice((900, 1500, 1500, 5000, 5000, 65536)))
            try:
                files.create(str(number))
                expected[str(number)] = b""
                files.write(str(number), 0, data)
                expected[str(number)] = data
            except NoSpace:
                refused += 1
                for name in random.sample(sorted(expected), 12):
                    files.unlink(name)
                    del expected[name]
            if random.random() < 0.1:
                card.sync()
        assert refused > 50
        card.sync()
        pulled = device.copy()
    with open_card(pulled) as card:
        assert {name: data for name, (_, data, _, _) in Files(card).snapshot().items()} == expected
    assert_sound(pulled)


def test_filling_a_card_blocks_no_change_of_policy():
    device = new_device(policy=b"old" * 8000)
    with open_card(device) as card:
        files = Files(card)
        fill(files, lambda number: files.save(str(number), bytes(60_000)))
        fill(files, lambda number: files.create(f"{number:0255}"))
        card.write_policy(b"new" * 8000)
    assert_sound(device)


def test_unlinking_open_files_never_uses_up_the_room_for_deleting():
    device = new_device()
    card = open_card(device)
    files = Files(card)
    files.create("first")
    for number in range(6000):
        files.create(str(number))
        card.fs.hold(files.ino(str(number)))
        files.link(str(number), f"kept{number}")
    fill(files, lambda number: files.save(f"filler{number}", bytes(60_000)))
    with suppress(NoSpace):
        for number in range(6000):
            files.unlink(f"kept{number}")
            files.unlink(str(number))
    files.unlink("filler0")
    card.sync()
    open_card(device).close()
    assert_sound(device)


def test_small_files_written_last_to_first_still_share_blocks(files):
    for number in range(500):
        files.create(str(number))
    for number in (*range(5), *range(499, 4, -1)):
        files.write(str(number), 0, bytes(900))
    files.card.store.checkpoint()
    # Half-full leaves, in two copies, take 4 KiB a file. A leaf each would take 8.
    assert files.card.usage().used < 500 * 5000
