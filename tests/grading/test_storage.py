import errno
from pathlib import Path

import numpy as np
import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from estimation.series import Series
from grading import storage
from grading.derived import cached_result


def test_series_comes_back_with_its_taps_in_order():
    taps = np.arange(36.0).reshape(3, 12)
    series = Series(np.arange(3.0), -np.ones(3), np.full(3, 40.0), cell_voltages_v=taps, step=np.array([1, 1, 2]))
    loaded = storage.load_series(storage.store_series(series))
    assert loaded.channels().keys() == series.channels().keys()
    for name, values in series.channels().items():
        np.testing.assert_array_equal(getattr(loaded, name), values)


def test_a_changed_file_is_refused_and_storing_it_again_mends_a_short_one():
    sha256 = storage.store(b"evidence")
    with default_storage.open(storage.blob_path(sha256), "wb") as file:
        file.write(b"evid")
    with pytest.raises(storage.EvidenceDamaged, match="no longer matches"):
        storage.load(sha256)
    assert storage.load(storage.store(b"evidence")) == b"evidence"


def test_a_file_is_not_seen_until_it_is_whole_and_a_failed_write_leaves_nothing():
    seen = []

    class CutShort(ContentFile):
        def chunks(self, chunk_size=None):
            yield b"evid"
            seen.append(default_storage.exists("cut/short"))
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        default_storage.save("cut/short", CutShort(b"evidence"))
    assert (seen, default_storage.listdir("cut")) == ([False], ([], []))


def test_a_damaged_derived_result_is_computed_again_and_replaced():
    folder = Path(default_storage.path("derived"))
    of_other_tests = set(folder.glob("*/*"))
    assert cached_result(["answer"], lambda: [1]) == [1]
    (path,) = set(folder.glob("*/*")) - of_other_tests
    path.write_text("[")
    assert cached_result(["answer"], lambda: [2]) == [2]
    assert cached_result(["answer"], lambda: [3]) == [2]
