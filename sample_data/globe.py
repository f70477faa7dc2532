"""Views of a turning globe, as in section 4.1 of the paper: `python -m sample_data.globe FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from sample_data.backdrops import field


def views(steps: int = 30, side: int = 100) -> tuple[np.ndarray, np.ndarray]:
    """steps² views, and each one's longitude (-45° to 45°) and latitude (-30° to 60°)."""
    rng = np.random.default_rng(0)
    height = field(rng, (64, 64, 64), 6) + 0.35 * field(rng, (64, 64, 64), 2)
    ground = np.where(height > 0.2, 150 + 35 * height, 50 + 8 * height)
    angles = np.array([(a, b) for a in np.linspace(-45, 45, steps) for b in np.linspace(-30, 60, steps)])
    y, x = (np.mgrid[:side, :side] + 0.5) / side * 2.1 - 1.05
    z = np.sqrt((1 - x * x - y * y).clip(0))
    pictures = []
    for longitude, latitude in np.radians(angles):
        tipped = (z + 1j * y) * np.exp(-1j * latitude)
        turned = (tipped.real + 1j * x) * np.exp(1j * longitude)
        places = 31.5 + 30 * np.array([turned.real, turned.imag, tipped.imag])
        pictures.append(ndimage.map_coordinates(ground, places, order=1) * (z > 0))
    return np.clip(pictures, 0, 255).round().astype("u1"), angles


def main(folder: Path) -> None:
    pictures, angles = views()
    folder.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(folder / "views.tif", pictures, compression="zlib")
    np.savetxt(folder / "angles.csv", angles, "%.3f", ",", header="longitude,latitude", comments="")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
