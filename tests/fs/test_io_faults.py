"""Fail each read, write and flush in turn."""

import errno
import stat
from itertools import count
from random import Random

import pytest

from sas_engine.errors import SasError
from sas_engine.fs import card as card_module
from sas_engine.fs.card import Card
from sas_engine.fs.schema import ROOT
from sas_engine.store import tree
from sas_engine.store.header import unlock
from tests.support.cards import KEY, Files, Model, assert_sound, new_device, open_card
from tests.support.devices import FailingDevice
from tests.support.workloads import WORKLOADS, apply, states


@pytest.mark.parametrize("for_good", [False, True], ids=["once", "for good"])
@pytest.mark.parametrize("name", ["durable_saves", "edits_in_place", "reorganising"])
def test_any_failed_operation_gives_eio_then_read_only_and_never_wrong_data(name, for_good, monkeypatch):
    monkeypatch.setattr(tree, "CACHED_NODES", 4)  # So that nodes are read in the middle of changes.
    monkeypatch.setattr(card_module, "note_generation", lambda *_: None)
    steps = list(WORKLOADS[name](Random(name)))
    expected = states(steps, Model())
    fresh = new_device()
    master_key = unlock(fresh, [KEY])
    for at in count(1):
        device = fresh.copy(FailingDevice, at=at, for_good=for_good)
        promised, begun = _work(device, master_key, steps, expected)
        if not device.failed:
            break
        survivor = device.copy()
        assert_sound(survivor)
        with open_card(survivor, read_only=True) as card:
            assert Files(card).snapshot() in expected[promised : begun + 1], at
    assert at > 50


def _work(device, master_key, steps, expected):
    """Run until the first error. Return the last step that was promised durable, and the last begun."""
    promised = begun = 0
    try:
        with Card(device, master_key, accept_older=True) as card:
            files = Files(card)
            try:
                for begun, step in enumerate(steps, 1):
                    promised = begun if apply(step, files) else promised
            except SasError:
                if device.failed != "read":
                    _assert_read_only(files, device)
                raise
            else:
                assert files.snapshot() == expected[-1]
        promised = begun
    except SasError as error:
        assert error.errno == errno.EIO
    return promised, begun


def _assert_read_only(files, device):
    writes = device.writes
    with pytest.raises(SasError) as refusal:
        files.fs.create(ROOT, b"more", stat.S_IFREG)
    assert refusal.value.errno == errno.EROFS
    with pytest.raises(SasError) as failure:
        files.card.sync()
    assert failure.value.errno == errno.EIO
    assert device.writes == writes
