import numpy as np
import pytest
from PIL import Image

from training import packaged
from training.errors import TrainingError


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv(packaged.ROOT, str(tmp_path))
    packaged.files.cache_clear()
    yield tmp_path
    packaged.files.cache_clear()


def test_every_fifth_large_picture_is_held_back(root):
    (folder := root / "usr/share/stellarium/nebulae/default").mkdir(parents=True)
    for k in range(11):
        Image.new("L", (450 if k else 100, 460), 20 * k).save(folder / f"{k:02}.png")
    assert [path.stem for path in packaged.files("nebulae", True)] == ["03", "08"]
    assert len(packaged.files("nebulae", False)) == 8
    drawn = packaged.draw("nebulae", True, np.random.default_rng(0))
    assert drawn.shape == (460, 450, 3) and int(256 * drawn.mean()) in (60, 160)


def test_a_package_that_is_missing_is_named(root):
    with pytest.raises(TrainingError, match="install stellarium-data"):
        packaged.files("nebulae", False)
