"""Whatever is done to a file that one of our own readers takes, a run ends in a result or in one clear line."""

import json
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import roifile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BOX, ROOT, saved, striped

STORED = ROOT / "tests/stored"
INPUTS = {"embed-set": "views.npy"} | {f"separate-{kind}": f"{kind}.npy" for kind in ("lines", "waves", "follow")}
GONE = object()
ODD = st.sampled_from(
    [
        GONE,
        None,
        True,
        0,
        1,
        -1,
        3,
        0.5,
        1e-30,
        1e30,
        10**400,
        float("nan"),
        "",
        "x",
        "\0",
        [],
        [3],
        [3, 3],
        [[]],
        {},
        {"a": 1},
    ]
)
CHANGES = st.sampled_from(
    [
        *(
            lambda a, k=k: a[k] if a.ndim else a
            for k in (np.s_[:0], np.s_[1:], np.s_[..., 1:], np.s_[None], 0 * np.ones(2, int))
        ),
        *(lambda a, kind=kind: a.astype(kind) for kind in ("i4", "f8", "c8", "U3", ">f4")),
        *(lambda a, value=value: np.full(a.shape, value, a.dtype) for value in (0, -1, 1e25, np.nan, np.inf)),
        np.asfortranarray,
    ]
)
RING = [[10, 10], [50, 12], [30, 50]]
REGIONS = {
    "labelme": {
        "imageHeight": 60,
        "shapes": [
            {"label": "a", "points": RING, "shape_type": "polygon"},
            {"label": "b", "points": RING[:2], "shape_type": "circle"},
            {"points": RING[1:], "shape_type": "line"},
        ],
    },
    "geojson": {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": {"classification": {"name": "a"}},
                "geometry": {"type": "Polygon", "coordinates": [RING], "plane": {"z": 0}},
            }
        ],
    },
}


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 3)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def edited(content, data):
    content = json.loads(json.dumps(content))
    (*path, key), value = data.draw(st.sampled_from([*places(content)])), data.draw(ODD)
    holder = reduce(getitem, path, content)
    holder.pop(key) if value is GONE else holder.__setitem__(key, value)
    return content


def scrambled(content, data):
    content = bytearray(content)
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 4))] = data.draw(
            st.sampled_from([b"", b"\xff\xff", b"\0", b'"', b"9e9", b"-", b",", b"\n", b"["])
        )
    return bytes(content)


def ends_well(cli, line):
    shutil.rmtree("refsep-out", ignore_errors=True)
    if (done := cli(line, "--threads", 1, "--format", "npy", check=False)).code:
        done.refused()
    assert all(np.isfinite(np.load(path)).all() for path in Path("refsep-out").glob("*.npy"))
    return done


def applied(cli, path, header, arrays):
    np.savez("m.npz", **arrays | {"header": np.frombuffer(json.dumps(header).encode(), "u1")})
    shutil.copy(path.with_name(INPUTS.get(path.stem, "image.npy")), "a.npy")
    return ends_well(cli, f"{path.stem.partition('-')[0]} a.npy --model m.npz")


def unpacked(path):
    with np.load(path) as stored:
        return json.loads(stored["header"].tobytes()), {name: stored[name] for name in stored if name != "header"}


each_model = pytest.mark.parametrize(
    "path", sorted(STORED.glob("v*/*.npz")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
quiet = pytest.mark.filterwarnings("ignore")


@quiet
@each_model
@given(data=st.data())
def test_a_models_header(cli, path, data):
    header, arrays = unpacked(path)
    applied(cli, path, edited(header, data), arrays)


@quiet
@each_model
@given(data=st.data())
def test_a_models_arrays_with_a_header_that_agrees(cli, path, data):
    header, arrays = unpacked(path)
    name = data.draw(st.sampled_from([name for name, array in arrays.items() if array.size]))
    arrays[name] = data.draw(CHANGES)(arrays[name])
    header["patterns"][0]["arrays"][name.partition(".")[2]] = arrays[name].shape
    applied(cli, path, header, arrays)


@pytest.mark.parametrize("name", ["nlf", "nlf-literal", "pnlf", "pnlf-literal", "diffuse", "diffuse-textons", "embed"])
@pytest.mark.parametrize("patch", [[3, 3], [9, 1001]])
def test_a_patch_that_the_arrays_do_not_have_is_refused(cli, name, patch):
    header, arrays = unpacked(path := STORED / f"v1/{name}.npz")
    header["patterns"][0]["parameters"]["patch"] = patch
    assert applied(cli, path, header, arrays).refused("m.npz", "size") == 1


@quiet
@settings(max_examples=4 * settings().max_examples)
@given(data=st.data())
def test_a_log_as_a_config_and_as_an_earlier_run(cli, data):
    if not Path("good.json").exists():
        cli(f"nlf {saved('a.png', striped())} {BOX} --polygon '1,1 30,1 9,30' --patch 5 --nodata 0 --seed 1")
        log = json.loads(Path("refsep-out/a.run.json").read_text())
        kept = ("schema", "command", "requested", "inputs", "outputs", "directory", "fingerprint")
        Path("good.json").write_text(json.dumps({key: log[key] for key in kept}))
    Path("log.json").write_text(json.dumps(edited(json.loads(Path("good.json").read_text()), data)))
    ends_well(cli, "nlf --config log.json")
    Path("old").mkdir(exist_ok=True)
    shutil.copy("log.json", "old/a.run.json")
    cli("smooth a.png --method box --skip-existing -o old")


@quiet
@settings(max_examples=4 * settings().max_examples)
@given(data=st.data())
def test_a_config(cli, data):
    table = {"command": "nlf", "mask": ["m.png"], "box": [[9, 9, 30, 30]], "polygon": [RING], "patch": [5, 5]}
    table |= {
        "range": [0, 255],
        "nodata": [0],
        "save": ["score"],
        "axes": "YX",
        "label": "255",
        "tile": 64,
        "literal": False,
    }
    saved("a.png", striped()), saved("m.png", striped() > 160)
    whole = data.draw(st.booleans())
    text = "".join(
        f"{key} = {json.dumps(v)}\n" for key, v in (edited(table, data) if whole else table).items()
    ).encode()
    Path("c.toml").write_bytes(text if whole else scrambled(text, data))
    ends_well(cli, "nlf a.png --config c.toml")


@quiet
@pytest.mark.parametrize("kind", [*REGIONS, "csv", "roi"])
@settings(max_examples=2 * settings().max_examples)
@given(data=st.data())
def test_a_region_file(cli, kind, data):
    if kind in REGIONS:
        content = json.dumps(edited(REGIONS[kind], data)).encode()
    elif kind == "roi":
        content = scrambled(roifile.ImagejRoi.frompoints(RING).tobytes(), data)
    else:
        rows = "".join(f"0,polygon,{k},{y},{x}\n" for k, (x, y) in enumerate(RING))
        content = scrambled(f"index,shape-type,vertex-index,axis-0,axis-1\n{rows}".encode(), data)
    Path(name := f"m.{'json' if kind in REGIONS else kind}").write_bytes(content)
    ends_well(cli, f"nlf {saved('a.png', striped())} --mask {name} --patch 5 --each-label")
