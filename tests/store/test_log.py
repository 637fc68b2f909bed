"""Damage to a card that was pulled, whose last changes are only in its log."""

from random import Random

import pytest

from sas_engine.crypto.suites import SUITES
from sas_engine.errors import Damaged, DeviceFault
from sas_engine.store.layout import Layout
from tests.support.cards import Files, assert_sound, check, new_device, open_card
from tests.support.devices import MemoryDevice, RecordingDevice

LOG = Layout(2048).log
PAYLOAD = 4076


class Unreadable(MemoryDevice):
    def __init__(self, bad, **options):
        super().__init__(**options)
        self.bad = bad

    def read(self, offset, length):
        if offset <= self.bad * 4096 < offset + length:
            raise DeviceFault("Injected read fault.")
        return super().read(offset, length)


def pulled(last_size, suite="aes-256-gcm"):
    """The card, what it holds, and each block that was written since it was formatted."""
    device, random = new_device(suite=suite).copy(RecordingDevice), Random(0)
    card = open_card(device)
    files = Files(card)
    for number, size in enumerate((10, 10, 5000, 30_000, 10, last_size)):
        files.mkdir(f"folder {number}")
        files.save(f"folder {number}/file", random.randbytes(size))
        card.sync()
    writes = filter(None, device.events)
    blocks = {block for at, data in writes for block in range(at // 4096, (at + len(data)) // 4096)}
    return device.copy(), files.snapshot(), sorted(blocks)


@pytest.mark.parametrize("last_size", [10, 20_000])
@pytest.mark.parametrize("harm", ["flip", "zero", "unreadable"])
def test_one_bad_block_of_a_pulled_card_loses_nothing_that_was_logged(harm, last_size):
    sound, contents, blocks = pulled(last_size)
    for block in (*blocks, max(set(blocks) & set(LOG)) + 1):
        device = sound.copy(Unreadable, bad=block) if harm == "unreadable" else sound.copy()
        if harm == "flip":
            device.flip(block)
        elif harm == "zero":
            device.blocks[block] = bytes(4096)
        with open_card(device, read_only=True) as card:
            assert Files(card).snapshot() == contents, block


@pytest.mark.parametrize("suite", SUITES)
def test_a_rebuilt_block_is_reported_and_the_next_mount_leaves_a_sound_card(suite):
    device, contents, _ = pulled(10, suite)
    device.flip(LOG[0])
    assert [problem.detail for problem in check(device).problems] == [
        "Damaged blocks of the log: 1. Each could be rebuilt."
    ]
    with open_card(device) as card:
        assert "was rebuilt" in card.notices[1]
        assert Files(card).snapshot() == contents
    assert_sound(device)


@pytest.mark.parametrize("width", [2, 200])
def test_more_damage_inside_the_log_is_reported_not_taken_for_its_end(width):
    device = new_device(128 << 20)
    card = open_card(device)
    for name in ("checkpointed", "logged", *map(str, range(width // 2)), "later"):
        Files(card).save(name, b"data")
        card.sync()
    for index in range(width):
        device.flip(LOG[2] + index)
    with pytest.raises(Damaged, match="before the card was pulled"):
        open_card(device)
    assert "are lost" in check(device, repair=True).problems[0].detail
    with open_card(device) as card:
        assert list(Files(card).snapshot()) == ["checkpointed", "logged"]


def test_a_files_data_never_passes_for_an_entry_whose_first_and_last_blocks_are_lost():
    """The XOR of what is left is that data, and here it spells a whole entry that deletes the top folder."""
    key = b"I" + (1).to_bytes(8, "big")
    change = bytes([2]) + len(key).to_bytes(2, "little") + bytes(12) + key
    spare = bytes([2, 0, 0]) + (2 * PAYLOAD - 4 - len(change) - 15).to_bytes(4, "little") + bytes(8)
    forged = ((2 * PAYLOAD - 4).to_bytes(4, "little") + change + spare).ljust(PAYLOAD, b"\0")
    for shift in range(20, 200):
        device = new_device()
        card = open_card(device)
        files = Files(card)
        files.create("file")
        card.sync()
        files.write("file", 0, bytes(PAYLOAD - shift) + forged + bytes(500))
        card.sync()
        for index in (0, 2, 3):
            device.flip(LOG[index])
        with open_card(device, read_only=True) as reopened:
            assert Files(reopened).read("file") == b""
