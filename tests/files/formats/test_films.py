"""Video: read as a player shows it, in any order, and written without loss."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from support import BLUR, COPY, as_read, log, saved, striped

from refsep.files import images

GREY = np.array([np.roll(striped(), k, 1) for k in range(40)])
COLOUR = (GREY[..., None] * [1, 0.7, 0.3]).astype("u1")
RATE = Fraction(30000, 1001)


def record(name, frames, codec="ffv1", stored="gray", layout=None, sound=None, turn=0, times=None, **options):
    with av.open(name, "w") as file:
        stream = file.add_stream(codec, RATE, options, width=frames.shape[2], height=frames.shape[1], pix_fmt=stored)
        stream.set_display_rotation(turn)
        track = sound and file.add_stream(sound, 8000, layout="mono")
        for k, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(pixels, layout or ("rgb24" if pixels.ndim == 3 else stored))
            frame.pts, frame.time_base = times[k] if times else k, 1 / RATE
            file.mux(stream.encode(frame))
        file.mux(stream.encode(None))
        if track:
            tone = av.AudioFrame.from_ndarray((9000 * np.sin(np.arange(10240)[None] / 3)).astype("i2"), "s16", "mono")
            tone.sample_rate, tone.pts = 8000, 0
            file.mux([*track.encode(tone), *track.encode(None)])
    return name


def played(name, layout="gray"):
    with av.open(str(name)) as file:
        rate, frames = file.streams.video[0].guessed_rate, [*file.decode(video=0)]
        return np.array([each.to_ndarray(format=layout) for each in frames]), rate, [each.time for each in frames]


def heard(name):
    with av.open(name) as file:
        return b"".join(bytes(packet) for track in file.streams.audio for packet in file.demux(track))


@pytest.mark.parametrize(
    ("name", "frames", "codec", "stored", "layout"),
    [
        ("a.mkv", GREY, "ffv1", "gray", "gray"),
        ("a.mkv", GREY * np.uint16(257), "ffv1", "gray16le", "gray16le"),
        ("a.mkv", GREY * np.uint16(16), "ffv1", "gray12le", "gray12le"),
        ("a.avi", COLOUR, "ffv1", "bgr0", "rgb24"),
        ("a.mov", COLOUR, "png", "rgb24", "rgb24"),
        ("a.mov", np.stack([GREY, GREY // 2, GREY // 3, 255 - GREY], 3), "png", "rgba", "rgba"),
    ],
    ids=["grey", "thermal", "12 bits", "avi", "mov", "alpha"],
)
def test_a_film_comes_out_as_it_went_in(cli, name, frames, codec, stored, layout, either_way):
    record(name, frames[:9], codec, stored, layout)
    assert "warning" not in cli(f"{COPY} {name} {either_way}").said
    got, rate, _ = played(f"refsep-out/a.pattern{name[1:]}", layout)
    assert np.array_equal(got, frames[:9]) and rate == pytest.approx(RATE, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "libx264"), ("a.avi", "libx264"), ("a.avi", "mpeg4"), ("a.mkv", "libx264")]
)
def test_frames_that_depend_on_later_ones_are_read_in_any_order(cli, monkeypatch, name, codec):
    monkeypatch.setattr(images.limits, "STREAM_BYTES", 0)
    wanted = played(record(name, COLOUR, codec, "yuv420p", g="7", bf="2"), "rgb24")[0]
    picture = images.open_image(Path(name))
    assert picture.shape == wanted.shape and not picture.warnings
    for k in np.random.default_rng(0).integers(40, size=30):
        assert np.array_equal(picture.stored(k), wanted[k])


def test_a_phone_s_film_is_turned_and_keeps_its_sound_and_its_times(cli):
    record("a.mp4", COLOUR[:5], "libx264", "yuv420p", sound="aac", turn=90, times=[0, 1, 2, 9, 10])
    cli(f"{COPY} a.mp4")
    (got, _, times), (frames, _, were) = played("refsep-out/a.pattern.mkv", "rgb24"), played("a.mp4", "rgb24")
    assert np.array_equal(got, np.rot90(frames, 1, (1, 2))) and np.diff(times) == pytest.approx(np.diff(were), abs=2e-3)
    assert heard("refsep-out/a.pattern.mkv") == heard("a.mp4") != b"" == heard("refsep-out/a.residual.mkv")


def test_an_mp4_is_small_and_near_and_says_if_it_cannot_hold_the_sound(cli):
    record("a.avi", COLOUR[:, :59], stored="bgr0", sound="pcm_mulaw")
    assert "cannot hold its sound" in cli(f"{COPY} a.avi --format mp4").said
    got, rate, _ = played("refsep-out/a.pattern.mp4", "rgb24")
    assert abs(got - COLOUR[:, :59].astype(int)).mean() < 3 and rate == pytest.approx(RATE, rel=1e-3)
    assert Path("refsep-out/a.pattern.mp4").stat().st_size < Path("a.avi").stat().st_size / 3


def test_any_stack_can_be_a_film_and_a_film_floats(cli):
    cli(f"{COPY} {saved('a.npy', GREY / 255)} --format mkv")
    written = log("a")["outputs"][0]
    np.testing.assert_allclose((as_read(written["path"]) - written["offset"]) / written["gain"], GREY / 255, atol=1e-4)
    cli(f"{BLUR} {record('b.mkv', GREY)} --float")
    with tifffile.TiffFile("refsep-out/b.pattern.tif") as file:
        assert file.series[0].axes == "TYX" and 'TimeIncrement="0.033' in file.ome_metadata


@pytest.mark.parametrize(
    "text", ["ffconcat version 1.0\nfile b.mkv\n", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nb.mkv\n"]
)
@pytest.mark.parametrize("name", ["a.mp4", "a.mov", "a.avi", "a.mkv"])
def test_a_playlist_is_not_followed(refusal, text, name):
    record("b.mkv", GREY[:3])
    Path(name).write_text(text)
    refusal(f"{COPY} {name}", name)


def test_a_film_that_is_cut_short_says_so(cli):
    Path("a.mkv").write_bytes(Path(record("b.mkv", GREY)).read_bytes()[:40000])
    assert "may be cut short" in cli(f"{COPY} a.mkv").said
