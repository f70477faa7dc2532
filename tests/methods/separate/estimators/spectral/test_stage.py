"""The kernel against the stage's definition."""

import re

import numpy as np
import oracles
import pytest
from support import ROOT, afresh, marked_stripes

from refsep.jit.cpu import LANES, WIDTHS
from refsep.methods.separate.estimators.spectral import cascade, mark_conditioning, schedule, stage, stage_kernel
from refsep.methods.separate.estimators.spectral.window_layout import Frame


def gap(got, want):
    return abs(got - want).max() / abs(want).max()


def each_stage_is_its_definition():
    rng = np.random.default_rng(0)
    for index, step in enumerate(schedule.STEPS):
        channels = 1 + index % 4
        spectra, detail, known = marked_stripes(channels)
        ready, overhang, frame = cascade.prepare(spectra).stages[index], schedule.overhang(index, (5, 9)), Frame(known)
        images = frame.zeros(3, channels)
        images[frame.inside] = np.multiply.outer([0.7, -0.2, 0.3], detail) + rng.normal(0, 0.01, (3, *detail.shape))
        want = stage.corrections(images[frame.inside].astype(float), known, overhang, ready)
        bands, by_channel = frame.bands(step.size, overhang, 2), [*images.swapaxes(0, 1).reshape(-1, *images.shape[2:])]
        results = [stage_kernel.corrections(frame.windows(band, by_channel), ready) for band in bands]
        for kind, channel in np.ndindex(2, channels):
            got = frame.zeros()
            for band, result in zip(bands, results, strict=True):
                band.add(result[2 * channel + kind], (frame.zeros() + 1, got))
            assert gap(got[frame.inside], want[kind, channel]) < 1e-5, (LANES, index)


@pytest.mark.parametrize("width", WIDTHS)
def test_the_kernel_is_the_definition_to_rounding_at_every_width(width):
    afresh(each_stage_is_its_definition, REFSEP_LANES=str(width))


@pytest.mark.parametrize(("channels", "origin"), [(1, (0, 0)), (3, (37, 70))])
def test_the_cascade_is_its_iteration(channels, origin):
    spectra, detail, known = marked_stripes(channels)
    plan = cascade.prepare(spectra)
    (got,) = cascade.run(detail, known, origin, [plan])
    assert gap(got, oracles.cascaded(detail, known, plan, origin)) < 2e-5


def test_a_pattern_goes_on_from_its_start_and_across_bridged_holes():
    spectra, detail, known = marked_stripes(1)
    plan, start = cascade.prepare(spectra, started=True), 0.5 * np.roll(detail, 3, 2)
    (added,) = cascade.run(detail, known, (0, 0), [plan], ~known, start)
    want = oracles.cascaded(detail, known, plan, reach=np.ones_like(known), start=start)
    assert gap(start + added, want) < 2e-5 and added[:, ~known].all()


def test_a_constant_gain_moves_that_share_of_the_residual():
    """So the windows add up to the image."""
    spectra, detail, known = marked_stripes(2)
    ready = cascade.prepare(spectra).stages[2]
    third = np.zeros_like(ready.third)
    third[-1, 2] = 1.5
    exact, images = stage.Arithmetic(np.log2, lambda x: x**-0.5), np.array([detail, -detail, detail], float)
    to_pattern, to_memory = stage.corrections(images, known, (3, 6), ready._replace(third=third), exact)
    np.testing.assert_allclose(to_pattern, 1.5 / 1.25 * detail, atol=1e-7)
    assert not to_memory.any()


def test_the_rough_functions_are_as_close_as_they_claim():
    x = np.geomspace(1e-30, 1e30, 5001)
    assert abs(stage.ROUGH.log2(x) - np.log2(x)).max() < 0.0601 and abs(stage.ROUGH.rsqrt(x) * x**0.5 - 1).max() < 0.04


def test_the_manual_names_every_input_of_the_network_in_order():
    rows = re.findall(r"(?m)^\| (`.*?`) \|", (ROOT / "docs/cascade.md").read_text(encoding="utf-8"))
    named = [name for row in rows for name in re.findall(r"`(\w+)`", row)]
    assert named == [*stage.Features._fields, *mark_conditioning.Conditioning._fields]
    assert (len(stage.Features._fields), len(mark_conditioning.Conditioning._fields)) == (12, 24)
