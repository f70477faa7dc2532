"""The shipped weights."""

import hashlib
import json

import numpy as np
import pytest
from support import scene, snr

import refsep
from refsep.methods.separate.estimators import weights_file
from refsep.methods.separate.estimators.spectral import network
from refsep.methods.separate.estimators.stripes import network as stripe_network
from refsep.methods.separate.select import scorer
from sample_data import fields
from training.shipping import RECORDS
from training.subjects import SUBJECTS

MEASURED = {
    "layers": 6.5,
    "gratings": 20.7,
    "weave": 21.5,
    "halftone": 24.1,
    "curtain": 16.1,
    "cloth": 11.8,
    "scanlines": 28.8,
    "ripples": 23.0,
    "lattice": 21.0,
}
"""The pattern's SNR in decibels, on each kind's scene of seed 5. Raise these when better weights ship."""
OF_FIELDS = {"curtain": 9.1, "sinogram": 11.9, "infrared": 9.9, "sky": 15.3, "common_mode": 13.7, "rings": 13.0}
"""The mean improvement in decibels on five seeds, likewise. On one scene, chance decides how a broad band is split."""


def test_the_weights_have_lost_no_quality():
    found = {}
    for kind in MEASURED:
        made = scene(kind, 5, side=256, painted=True)
        found[kind] = snr(made.pattern, refsep.separate(made.image, made.mask).pattern)
    change = np.subtract([*found.values()], [*MEASURED.values()])
    assert change.mean() > -0.2 and change.min() > -1, found


@pytest.mark.parametrize("subject", SUBJECTS)
def test_the_hash_is_that_of_the_file_and_of_the_record_of_how_it_was_made(subject):
    digest, record = hashlib.sha256(SUBJECTS[subject].shipped.read_bytes()).hexdigest(), RECORDS / f"{subject}.json"
    assert digest == (
        network.current().sha256 if subject == "cascade" else stripe_network.shipped(subject == "rings")[1]
    )
    assert json.loads(record.read_text())["sha256"] == digest


def test_the_scorer_is_the_one_that_its_record_describes():
    assert json.loads((RECORDS / "scorer.json").read_text())["sha256"] == scorer.shipped()[1]


@pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
def test_the_lines_have_lost_no_quality():
    found = []
    for kind in OF_FIELDS:
        scenes = [fields.made(kind, seed, 256) for seed in range(50, 55)]
        results = [refsep.separate(made.image, box=made.boxes, follow=made.follow) for made in scenes]
        found.append(np.mean([made.improvement(each.residual) for made, each in zip(scenes, results, strict=True)]))
    change = np.subtract(found, [*OF_FIELDS.values()])
    assert change.mean() > -0.3 and change.min() > -1.5, found


def test_weights_of_another_shape_never_reach_the_kernel():
    networks = network.current().networks
    for wrong in (networks._replace(first=networks.first[:, 1:]), network.Network(*(layer[1:] for layer in networks))):
        with pytest.raises(ValueError, match="another network"):
            network.Weights.decode(weights_file.encode(wrong))
