import os
import struct

import pytest

from airtruth_device.core.store import SLOTS, Store
from airtruth_device.simulation.reference import reference_model
from airtruth_device.storage import FolderStorage
from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import encode_set
from airtruth_models.protocol import messages
from support.core import Core, MemoryStorage, PowerCut, rig_set

OLDER, OLD, NEW = (rig_set(reference_model().replace(max_tilt_deg=t)) for t in (30.0, 31.0, 32.0))


def used_storage(storage=None):
    storage = storage or MemoryStorage()
    store = Store(storage)
    store.switch(OLDER, 1)
    store.switch(OLD, 2)
    return storage


def held(storage):
    store = Store(storage)
    return store.active, store.previous


@pytest.mark.parametrize("spoiled", [None, *SLOTS])
def test_a_cut_at_every_byte_leaves_the_old_or_the_new_parameters(spoiled):
    files, outcomes = used_storage().files, []
    for cut in range(2 * len(files[SLOTS[0]]) + 1):
        storage = MemoryStorage(files)
        store = Store(storage)
        if spoiled:  # as after an earlier cut, whose repair has failed
            storage.files[spoiled], storage.write = b"", lambda *_: os.write(-1, b"")
            store = Store(storage)
            del storage.write
        storage.bytes_left = cut
        with pytest.raises(PowerCut):
            store.switch(NEW, 3)
        outcomes.append(held(MemoryStorage(storage.files)))
    first_new = outcomes.index((NEW, OLD))
    assert set(outcomes[:first_new]) == {(OLD, OLDER)}
    assert set(outcomes[first_new:]) == {(NEW, OLD)}


def test_a_cut_at_every_system_call_leaves_the_old_or_the_new_files(tmp_path, monkeypatch):
    outcomes, calls_left = [], [0]

    def counted(real):
        def call(*arguments):
            calls_left[0] -= 1
            if calls_left[0] == 0:
                raise PowerCut
            return real(*arguments)

        return call

    for name in ("fsync", "replace"):
        monkeypatch.setattr(os, name, counted(getattr(os, name)))
    for cut in range(1, 7):
        (folder := tmp_path / str(cut)).mkdir()
        store = Store(used_storage(FolderStorage(str(folder))))
        calls_left[0] = cut
        with pytest.raises(PowerCut):
            store.switch(NEW, 3)
        outcomes.append(held(FolderStorage(str(folder))))
    assert outcomes == [(OLD, OLDER)] * 2 + [(NEW, OLD)] * 4


@pytest.mark.parametrize("slot", SLOTS)
def test_damage_to_any_byte_of_one_file_is_reported_and_repaired(slot):
    files = used_storage().files
    whole = files[slot]
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]):
            storage = MemoryStorage(files | {slot: damaged})
            store = Store(storage)
            assert (store.active, store.previous) == (OLD, OLDER)
            assert slot in store.warning
            assert storage.files == files


def test_with_both_files_damaged_the_device_says_so_and_takes_a_new_flash():
    core = Core(storage=MemoryStorage(dict.fromkeys(SLOTS, b"rubbish")))
    assert "flash them again" in core.status()["warnings"]["store"]
    assert core.status()["parameters"]["active"] is None
    assert core.flash(NEW) == messages.DONE
    assert core.status()["warnings"] == {}


def test_storage_that_cannot_be_written_keeps_the_old_parameters(tmp_path):
    store = Store(used_storage(FolderStorage(str(tmp_path))))
    for slot in SLOTS:
        (tmp_path / f"{slot}.new").mkdir()
    with pytest.raises(AirtruthError, match="--state"):
        store.switch(NEW, 3)
    assert store.active == OLD


def test_a_repeated_commit_or_rollback_acts_once_even_across_a_restart():
    core = Core(storage=used_storage())
    commit = core.stage(NEW)
    rollback = struct.pack(messages.ROLLBACK_LAYOUT, 3, 1234)
    for command, payload, expected in (
        (messages.COMMIT, commit, (NEW, OLD)),
        (messages.ROLLBACK, rollback, (OLD, NEW)),
    ):
        for restart in (False, False, True):
            core = Core(storage=core.storage) if restart else core
            assert core.ask(command, payload)[0] == messages.DONE
            assert held(core.storage) == expected
    assert core.ask(messages.COMMIT, commit)[0] == messages.STALE


@pytest.mark.parametrize(
    "bad",
    [
        NEW[:100] + b"?" + NEW[101:],
        NEW[:-30],
        encode_set({"rig": b"\x01 too short"}),
        encode_set({"lidar": b""}),
        rig_set(reference_model().replace(pivot_in_camera_m=(0.0, float("nan"), 1.0))),
    ],
    ids=["damaged", "cut", "short rig", "empty lidar", "not finite"],
)
def test_a_set_that_could_not_be_used_is_refused(bad):
    core = Core(storage=used_storage())
    assert core.flash(bad) == messages.REFUSED
    assert held(core.storage) == (OLD, OLDER)
