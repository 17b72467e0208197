"""A damaged or oversized file is refused, before HDF5 or memory is put at risk."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from stocks import command

import scal
from scal.files import model_file, result_file

RELEASED = Path(__file__).parents[1] / "runs" / "format-1"


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    scal.save(scal.open_run(RELEASED / "fit"), folder := tmp_path_factory.mktemp("run"), report=False)
    return (folder / "result.nc").read_bytes()


def opened(content, folder):
    (folder / "result.nc").write_bytes(content)
    return scal.open_run(folder)


def zeroed(content, at, size):
    return content[:at] + bytes(len(content[at : at + size])) + content[at + size :]


@pytest.fixture
def without_hdf5(monkeypatch):
    """It could hang on these files."""
    monkeypatch.setattr(h5py, "File", lambda *_, **__: pytest.fail("HDF5 was given a damaged file"))


def test_a_result_copied_alone_opens_and_is_plain_netcdf(content, tmp_path):
    assert opened(content, tmp_path).summary == scal.open_run(RELEASED / "fit").summary
    with xr.open_datatree(tmp_path / "result.nc", engine="h5netcdf") as tree:
        assert tree.attrs["scal_format"] == 1
        assert np.isfinite(tree["parameters"]["estimate"]).all()


def test_any_lost_block_or_changed_bit_is_refused(content, tmp_path, without_hdf5):
    damaged = [zeroed(content, at, 4096) for at in range(0, len(content) - 8192, 4096)]
    for at in np.random.default_rng(0).integers(len(content) - 100, size=50):
        damaged.append(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
    for version in set(damaged) - {content}:
        with pytest.raises(scal.InputError, match="it is damaged"):
            opened(version, tmp_path)
    assert command("report", tmp_path).status == 2


@pytest.mark.parametrize("lost", [1, 87, 4096])
def test_a_result_that_has_lost_its_checksum_is_refused(lost, content, tmp_path):
    with pytest.raises(scal.InputError, match="it is damaged"):
        opened(content[:-lost], tmp_path)


@pytest.mark.parametrize("name", ["fit", "posterior"])
def test_a_released_result_with_a_damaged_heap_is_refused(name, tmp_path, without_hdf5):
    content = (RELEASED / name / "result.nc").read_bytes()
    heaps = [match.start() for match in re.finditer(b"GCOL", content)]
    assert heaps
    for at in heaps:
        with pytest.raises(scal.InputError, match="it is damaged"):
            opened(zeroed(content, at + 16, 512), tmp_path)


def test_a_changed_fixed_value_in_a_released_result_is_refused(tmp_path):
    content = (RELEASED / "evaluation" / "result.nc").read_bytes()
    at = re.search(rb'"sd": \{"value": 0\.(5)', content).start(1)
    with pytest.raises(scal.InputError, match="it is damaged"):
        opened(content[:at] + b"3" + content[at + 1 :], tmp_path)


def test_a_result_beyond_memory_is_refused_unread(tmp_path, monkeypatch):
    shutil.copyfile(RELEASED / "fit" / "result.nc", tmp_path / "result.nc")
    with h5py.File(tmp_path / "result.nc", "r+") as file:
        file["arrays"].create_dataset("vast", (10**7, 10**7), "f8", chunks=(10, 10))
    monkeypatch.setattr(result_file, "record_in", lambda _: pytest.fail("it was read"))
    with pytest.raises(scal.InputError, match="would not fit in memory"):
        scal.open_run(tmp_path)


def test_a_vast_model_file_is_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "model.toml").open("wb") as file:
        file.truncate(21_000_000)
    monkeypatch.setattr(model_file, "read_text", lambda *_: pytest.fail("it was read"))
    with pytest.raises(scal.InputError, match="over 20 MB"):
        scal.load(tmp_path)
