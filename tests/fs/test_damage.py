"""Flip, zero, swap and replay blocks of a card that was closed in good order."""

from random import Random

import pytest

from sas_engine.crypto.suites import SUITES
from sas_engine.errors import Damaged, OlderCopy, SasError, Unavailable
from sas_engine.fs.facts import POLICY
from sas_engine.fs.format import format_card
from sas_engine.fs.generations import Generations
from sas_engine.fs.schema import ENTRIES, INODES, entry_key, owned_key, record_key
from sas_engine.store.extent import RECORD_SIZE, runs_of
from sas_engine.store.header import Credential, SlotKind, unlock
from sas_engine.store.layout import RING_SLOTS, Layout
from sas_engine.store.node import blocks_of
from tests.support.cards import KEY, Files, assert_sound, check, new_device, open_card
from tests.support.devices import MemoryDevice

LAYOUT = Layout(2048)
POLICY_BYTES = b"policy " * 1500


class Specimen:
    """A card with every kind of block, as it is now and as it was one session earlier."""

    def __init__(self, suite="aes-256-gcm"):
        random = Random(1)
        self.device = new_device(suite=suite, label="Specimen", policy=POLICY_BYTES)
        with open_card(self.device) as card:
            files = Files(card)
            files.mkdir("folder")
            for number in range(40):
                files.save(f"folder/{number:0100}", random.randbytes(50))
            files.save("large", random.randbytes(RECORD_SIZE + 9000))
            files.symlink("link", b"t" * 2000)
            files.setxattr("folder", b"user.note", b"x" * 2000)
        self.earlier = self.device.copy()
        with open_card(self.device) as card:
            files = Files(card)
            for name in ("new", "newer"):
                files.save(name, random.randbytes(5000))
                card.sync()
            files.write("large", RECORD_SIZE, b"changed")
            self.contents = files.snapshot()
        with open_card(self.device, read_only=True) as card:
            self.records = {
                block: (path.decode(), index)
                for path, entry in card.fs.walk()
                for index in (0, 1)
                for start, count in runs_of(card.store.get(record_key(entry.ino, index)))
                for block in range(start, start + count)
            }
        ends = [block for header in LAYOUT.headers for block in range(header, header + 1 + RING_SLOTS)]
        self.blocks = ends + [block for block in self.device.blocks if 256 <= block < LAYOUT.heap.stop - 192]
        self.blocks += range(LAYOUT.heap.stop - 104, LAYOUT.heap.stop - 74)

    def lost_records(self, device):
        """All names and all other data must be right."""
        lost = set()
        with open_card(device, read_only=True) as card:
            files = Files(card)
            assert (card.label, card.read_policy()) == ("Specimen", POLICY_BYTES)
            assert {path.decode() for path, _ in card.fs.walk()} == set(self.contents)
            for path, expected in self.contents.items():
                if expected[0] != "file":
                    assert files.describe(files.ino(path)) == expected
                    continue
                for index, start in enumerate(range(0, len(expected[1]), RECORD_SIZE)):
                    try:
                        data = card.fs.read(files.ino(path), start, RECORD_SIZE)
                    except Damaged:
                        lost.add((path, index))
                    else:
                        assert data == expected[1][start : start + RECORD_SIZE]
        return lost

    def lose_leaf(self, key):
        """A copy of the card without either copy of the leaf that holds `key`."""
        device = self.device.copy()
        with open_card(device, read_only=True) as card:
            for block in blocks_of(card.store.tree._leaf(key).pointer):
                device.flip(block)
        return device


@pytest.fixture
def specimen():
    return Specimen()


@pytest.mark.parametrize("harm", ["flip", "zero", "swap", "replay"])
def test_one_bad_block_costs_at_most_its_record_and_never_gives_wrong_data(specimen, harm, monkeypatch):
    monkeypatch.setattr(Generations, "note", lambda *_: None)
    random = Random(harm)
    for block in specimen.blocks:
        device = specimen.device.copy()
        if harm == "flip":
            device.flip(block, random.randrange(4096))
        else:
            other = specimen.device.block(random.choice(specimen.blocks))
            device.blocks[block] = {
                "zero": bytes(4096),
                "swap": other,
                "replay": specimen.earlier.block(block),
            }[harm]
        harmed = device.block(block) != specimen.device.block(block) and block in specimen.records
        assert specimen.lost_records(device) == ({specimen.records[block]} if harmed else set()), block


@pytest.mark.parametrize("suite", SUITES)
def test_check_finds_each_bad_block_in_use_and_repair_leaves_a_sound_card(suite, monkeypatch):
    monkeypatch.setattr(Generations, "note", lambda *_: None)
    specimen, found = Specimen(suite), 0
    blocks = specimen.blocks if suite == "aes-256-gcm" else [0, *list(specimen.records)[:2]]
    for block in blocks:
        device = specimen.device.copy()
        device.flip(block)
        report = check(device, repair=True)
        assert report.damaged_files == ((specimen.records[block][0],) if block in specimen.records else ())
        assert report.sound and report.repaired == bool(report.problems)
        if report.repaired:
            found += 1
            assert_sound(device)
    with open_card(specimen.device, read_only=True) as card:
        # Both headers, and the rings but for the mark that the card was closed.
        assert found == min(len(blocks), card.store.space.used + 2 + 2 * (RING_SLOTS - 1))


def test_no_damage_to_the_rings_brings_back_an_older_state(specimen):
    ring = [start + slot for start in LAYOUT.rings for slot in range(RING_SLOTS)]
    for survivor in ring:
        device = specimen.device.copy()
        device.blocks.update({block: specimen.earlier.block(block) for block in ring if block != survivor})
        assert specimen.lost_records(device) == set()
    device.blocks.update({block: bytes(4096) for block in ring})
    with pytest.raises(Damaged):
        open_card(device)


@pytest.mark.parametrize("last_blocks", [0, 5], ids=["FAT", "GPT"])
def test_a_card_whose_first_mib_was_overwritten_opens_whole_and_heals(specimen, last_blocks):
    device = specimen.device
    device.blocks.update({block: bytes(4096) for block in (*range(256), *range(2048 - last_blocks, 2048))})
    assert specimen.lost_records(device) == set()
    assert not check(device).sound
    with open_card(device) as card:
        assert "One end of the card was damaged" in card.notices[0]
    assert_sound(device)


@pytest.mark.parametrize("size", [8 << 20, 16 << 20])
@pytest.mark.parametrize("blocks", [1, 256])
def test_a_card_under_the_front_of_its_sibling_opens_whole_and_heals(specimen, size, blocks):
    device, sibling = specimen.device, new_device(size)
    device.blocks.update({block: sibling.block(block) for block in range(blocks)})
    assert specimen.lost_records(device) == set()
    open_card(device).close()
    assert_sound(device)


def test_a_card_under_the_back_of_its_sibling_opens_whole(specimen):
    sibling = new_device()
    specimen.device.blocks.update({block: sibling.block(block) for block in range(2048 - 64, 2048)})
    assert specimen.lost_records(specimen.device) == set()


def test_a_siblings_key_that_is_tried_first_does_not_hide_the_card(specimen):
    other, sibling = Credential(SlotKind.KEY, b"o" * 32), MemoryDevice()
    format_card(sibling, [other], policy=None, quick=True)
    master_key = unlock(specimen.device, [KEY])
    specimen.device.blocks.update({block: sibling.block(block) for block in range(256)})
    assert unlock(specimen.device, [other, KEY]) == master_key


def test_an_image_copied_over_a_larger_sibling_opens_as_itself(specimen):
    larger = new_device(16 << 20)
    larger.write(0, specimen.device.read(0, specimen.device.size))
    assert specimen.lost_records(larger) == set()


def test_repair_keeps_the_rest_of_a_file_with_a_lost_record(specimen):
    specimen.device.flip(next(block for block, record in specimen.records.items() if record == ("large", 0)))
    assert "65,536 bytes at offset 0" in check(specimen.device, repair=True).problems[0].detail
    with open_card(specimen.device) as card:
        assert Files(card).read("large") == bytes(RECORD_SIZE) + specimen.contents["large"][1][RECORD_SIZE:]


def test_a_damaged_file_can_be_deleted_or_overwritten_without_a_repair(specimen):
    for block in specimen.records:
        specimen.device.flip(block)
    with open_card(specimen.device) as card:
        files = Files(card)
        with pytest.raises(Damaged):
            files.write("new", 10, b"patch")
        with pytest.raises(Damaged):
            files.write("large", 0, bytes(RECORD_SIZE + 1))
        files.write("new", 0, bytes(5000))
        files.truncate("newer", 0)
        files.unlink("large")
    assert_sound(specimen.device)


@pytest.mark.parametrize(
    "key",
    [
        b"B",
        entry_key(2, b"%0100d" % 20),
        owned_key(ENTRIES, 1),
        owned_key(INODES, 1),
        record_key(20, 0),
        b"X",
    ],
    ids=["bitmaps", "entries", "top entries", "inodes", "records", "attributes"],
)
def test_repair_salvages_what_a_node_lost_in_both_copies_leaves(specimen, key):
    device = specimen.lose_leaf(key)
    assert not check(device).sound
    report = check(device, repair=True)
    assert all("policy" in problem.detail for problem in report.remaining)
    with open_card(device) as card:
        card.write_policy(None)
        salvaged = Files(card).snapshot()
    assert_sound(device)
    contents = {data for _, data, _, _ in salvaged.values()}
    for path, (_, data, _, _) in specimen.contents.items():
        assert data in contents or any(path.endswith(name.split("/")[-1]) for name in report.damaged_files)


def test_a_lost_policy_never_opens_the_card_to_all_apps(specimen):
    device = specimen.lose_leaf(POLICY + (5).to_bytes(4, "big"))
    assert not check(device, repair=True).sound
    with open_card(device) as card, pytest.raises(Damaged, match="policy apply"):
        card.read_policy()


def test_an_older_copy_is_refused_until_it_is_accepted(specimen):
    with pytest.raises(OlderCopy, match="--accept-older"):
        open_card(specimen.earlier, accept_older=False)
    open_card(specimen.earlier, accept_older=True).close()
    open_card(specimen.earlier, accept_older=False).close()


@pytest.mark.parametrize(
    ("note", "error"),
    [('{"version": 1, "generation": 99}\n', OlderCopy), ('{"version": 2}', Unavailable), ("", Unavailable)],
)
def test_a_stored_note_of_a_generation_is_read_or_refused(specimen, sas_home, note, error):
    (path,) = (sas_home / "generations").iterdir()
    path.write_text(note)
    with pytest.raises(SasError) as refusal:
        open_card(specimen.device, accept_older=False)
    assert refusal.type is error
