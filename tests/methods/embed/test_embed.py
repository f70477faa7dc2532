import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import BOX, log, opened, saved, striped

import refsep
from sample_data import globe


@cache
def globes():
    return globe.views(24, 48)


def explained(coordinates, truth):
    design = np.c_[coordinates, np.ones(len(truth))]
    return 1 - np.linalg.lstsq(design, truth)[1] / (len(truth) * truth.var(0))


def table(folder="refsep-out"):
    with open(f"{folder}/embedding.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def ring(count=40):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.transpose([np.cos(angle), np.sin(angle), 0.2 * np.cos(2 * angle)])


@pytest.mark.parametrize("options", [{}, {"project": 20}])
def test_the_globes_angles_are_recovered_beyond_the_reference(options):
    views, angles = globes()
    result = refsep.embed(views, reference_fraction=0.5, **options)
    others = np.setdiff1d(np.arange(len(views)), result.reference)
    assert len(others) == 288 and explained(result.coordinates[others], angles[others]).min() > 0.8


def test_a_repeated_direction_is_skipped():
    places = np.random.default_rng(0).random((900, 2)) * [3.5, 1]
    assert explained(refsep.embed(places).coordinates, places).min() > 0.8
    assert explained(refsep.embed(places, literal=True, epsilon=0.02).coordinates, places)[1] < 0.3


def test_duplicates_keep_their_rows():
    coordinates = refsep.embed(np.vstack([ring(), ring()[[3] * 9]])).coordinates
    np.testing.assert_allclose(coordinates[40:], coordinates[[3] * 9], rtol=1e-4)
    assert np.hypot(*coordinates.T).std() < 0.25 * np.hypot(*coordinates.T).mean()


def test_a_disconnected_graph_and_an_outlier_are_named():
    with pytest.warns(refsep.RefsepWarning, match=r"disconnected.*40 with 0, 40 with 40.*--epsilon"):
        refsep.embed(np.vstack([ring(), ring() + 30]))
    with pytest.warns(refsep.RefsepWarning, match=r"outliers.*: 40$"):
        refsep.embed(np.vstack([ring(), [[9, 9, 9]]]), reference=range(40))


def test_covariances_order_textures_that_raw_pixels_cannot():
    rng, x = np.random.default_rng(0), np.arange(40)
    frequencies = np.linspace(0.5, 2, 60)
    views = np.array([np.sin(f * x + rng.uniform(0, 6, (40, 1))) for f in frequencies])
    found = refsep.embed(views, features="covariance", dimensions=1).coordinates
    assert explained(found, frequencies[:, None]) > 0.85


def test_an_eigenvalue_threshold_chooses_the_dimensions():
    result = refsep.embed(ring(), literal=True, epsilon=0.03, min_eigenvalue=0.1)
    more = refsep.embed(ring(), literal=True, epsilon=0.03, dimensions=20).eigenvalues
    assert result.coordinates.shape[1] == (more > 0.1).sum() == result.parameters["dimensions"] > 2


def test_a_folder_gives_a_table_a_plot_and_a_model_that_places_new_images(cli):
    views, angles = globes()
    names = [f"view {k}.png" for k in range(44)] + ["=SUM(A1).png"]
    for name, view in zip(names, views, strict=False):
        saved(f"in/{name}", view)
    Path("chosen.txt").write_text("\n".join([*names[:44:2], "", "0"]), encoding="utf-16")
    Path("angles.csv").write_text(
        "name;turn\n"
        + "".join(
            f"{n};{a:.1f}\n".replace(".", ",").replace(",png", ".png") for n, (a, _) in zip(names, angles, strict=False)
        )
    )
    cli("embed in --reference chosen.txt --color-by angles.csv --save-model m.npz")
    rows = table()
    assert [row["name"] for row in rows] == ["'=SUM(A1).png", *names[:44]]
    assert [row["reference"] for row in rows] == ["1", *["1", "0"] * 22]
    assert all(bool(row["phi2"]) == (row["reference"] == "1") for row in rows)
    assert opened("refsep-out/embedding.png").std() > 10 and len(log("embedding")["eigenvalues"]) == 2
    cli("embed 'in/view 7.png' --model m.npz -o again")
    assert float(table("again")[0]["psi1"]) == pytest.approx(float(rows[8]["psi1"]), rel=1e-3)
    cli("embed --config refsep-out/embedding.run.json -o replay")
    assert table("replay") == rows


def test_an_image_of_another_size_is_named_and_the_rest_are_embedded(cli):
    for k, view in enumerate(globes()[0][:12]):
        saved(f"in/{k}.png", view[:, : 40 if k == 5 else None])
    assert cli("embed in", check=False).refused("5.png", "40x48", "48x48") == 1
    assert len(table()) == 11


def test_an_array_of_vectors(cli):
    cli(f"embed {saved('ring.npy', ring())} --dimensions 3")
    got = [[float(row[f"psi{k}"]) for k in (1, 2, 3)] for row in table()]
    np.testing.assert_allclose(got, refsep.embed(ring(), dimensions=3).coordinates)


def test_one_image_and_a_mark_give_its_eigenfunctions(cli):
    cli(f"embed {saved('a.png', striped())} {BOX} --save preview --save-model m.npz")
    maps = tifffile.imread("refsep-out/a.eigenfunctions.tif")
    y, x = np.mgrid[10:50, 10:40]
    phase = np.transpose([np.sin(x + 0.4 * y).ravel(), np.cos(x + 0.4 * y).ravel()])
    assert explained(maps[:, 10:50, 10:40].reshape(2, -1).T, phase).min() > 0.9
    cli("embed a.png --model m.npz -o again")
    np.testing.assert_allclose(tifffile.imread("again/a.eigenfunctions.tif"), maps)


def test_sets_that_cannot_be_embedded_are_refused(refusal):
    refusal(f"embed {saved('one.png', striped())}", "1 images", "mark")
    refusal(f"embed {saved('same.npy', np.ones((9, 20, 20)))}", "all the same")
    Path("list.txt").write_text("0\n1\n77\n")
    refusal(f"embed {saved('ring.npy', ring())} --reference list.txt", "list.txt", "line 3", "77")


def test_one_images_score_is_high_on_the_pattern_alone():
    maps = refsep.embed(striped(60, 200), box=(10, 12, 30, 26), save="score,support").maps
    assert maps["score"][:, :120].min() > maps["score"][:, 170:].max()
    assert maps["support"][:, :120].mean() > 0.8 > 0.2 > maps["support"][:, 170:].mean()
