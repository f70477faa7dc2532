"""Scanned PDFs, which are built here object by object."""

import zlib
from itertools import pairwise
from pathlib import Path

import numpy as np
import pypdfium2
import pytest
from PIL import Image
from support import COPY, as_read, opened, striped

GREY, COLOUR = striped(), striped(channels=3)


def pdf(*pages, rotate=0, then="", notes=""):
    """Each page is a list of an image's dictionary, its bytes and its matrix. A page is 72 by 60 points.

    An image without a matrix is not drawn: it is there to be the mask of the next, which names it as {0}.
    """
    objects, kids = [b"<</Type/Catalog/Pages 2 0 R>>", b""], []

    def added(entries, data=None):
        stream = b"" if data is None else b"stream\n" + data + b"\nendstream"
        objects.append(f"<<{entries}{'' if data is None else f'/Length {len(data)}'}>>".encode() + stream)
        return f"{len(objects)} 0 R"

    for page in pages:
        common = "/Subtype/Image/Width 72/Height 60/Filter/FlateDecode"
        names = "".join(
            f"/I{k} {added(common + entries.format(f'{len(objects)} 0 R'), zlib.compress(data))}"
            for k, (entries, data, _) in enumerate(page)
        )
        drawing = " ".join(f"q {matrix} cm /I{k} Do Q" for k, (*_, matrix) in enumerate(page) if matrix)
        font = "/Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>"
        uses = f"/Contents {added('', f'{drawing} {then}'.encode())}/Resources<</XObject<<{names}>>{font}>>{notes}"
        kids.append(added(f"/Type/Page/Parent 2 0 R/MediaBox[0 0 72 60]/Rotate {rotate}{uses}"))
    objects[1] = f"<</Type/Pages/Count {len(kids)}/Kids[{' '.join(kids)}]>>".encode()
    data, table = b"%PDF-1.4\n", f"xref\n0 {len(objects) + 1}\n{0:010} 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(data):010} 00000 n \n"
        data += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    Path("a.pdf").write_bytes(
        data + f"{table}trailer<</Root 1 0 R/Size {len(objects) + 1}>>\nstartxref\n{len(data)}\n%%EOF".encode()
    )


FULL, BITS = "72 0 0 60 0 0", np.packbits(GREY > 120, 1).tobytes()
PLAIN = ("/ColorSpace/DeviceGray/BitsPerComponent 8", GREY.tobytes())


@pytest.mark.parametrize(
    ("image", "matrix", "rotate"),
    [
        *((PLAIN, matrix, 0) for matrix in (FULL, "72 0 0 -60 0 60", "-72 0 0 60 72 0")),
        *((PLAIN, FULL, rotate) for rotate in (90, 180, 270)),
        (("/ColorSpace/DeviceRGB/BitsPerComponent 8", COLOUR.tobytes()), FULL, 0),
        ((PLAIN[0] + "/Decode[1 0]", PLAIN[1]), FULL, 0),
        (("/ColorSpace[/Indexed/DeviceRGB 1<ff0000 0000ff>]/BitsPerComponent 1", BITS), FULL, 0),
        (("/ColorSpace/DeviceGray/BitsPerComponent 1", BITS), FULL, 0),
        (("/ImageMask true", BITS), FULL, 0),
        (("/ImageMask true/Decode[1 0]", BITS), FULL, 0),
    ],
    ids=range(12),
)
def test_a_scan_is_as_its_page_shows_it(cli, image, matrix, rotate):
    pdf([(*image, matrix)], rotate=rotate)
    cli(f"{COPY} a.pdf")
    with Image.open("refsep-out/a.pattern.png") as got:
        assert np.array_equal(got.convert("RGB"), pypdfium2.PdfDocument("a.pdf")[0].render().to_pil().convert("RGB"))
        assert got.info["dpi"] == pytest.approx((72, 72), abs=0.1)


@pytest.mark.parametrize(("matrix", "turns"), [("0 60 -72 0 72 0", 1), ("0 -60 72 0 0 60", -1)])
def test_a_scan_that_is_laid_sideways(cli, matrix, turns):
    pdf([(*PLAIN, matrix)])
    assert np.array_equal(as_read("a.pdf"), np.rot90(GREY, turns))


def test_a_pdf_s_pages_count_from_1_and_a_logo_is_no_scan(cli, refusal):
    logo = (*PLAIN, "9 0 0 9 0 0")
    pdf([logo], [])
    refusal(f"{COPY} a.pdf", "no image", "a small part of its page")
    pdf([(*PLAIN, FULL)], [], [logo, (PLAIN[0], GREY[::-1].tobytes(), FULL)])
    refusal(f"{COPY} a.pdf", "2 images", "1 (60x72), 3.1", "3 (60x72)")
    cli(f"{COPY} a.pdf --dataset 3")
    assert np.array_equal(opened("refsep-out/a.pattern.png"), GREY[::-1])


WORD = "BT /F 14 Tf {} Tr 8 20 Td (Word) Tj ET"
STENCIL = "/Width 24/Height 20/ImageMask true", np.packbits(GREY[:20, :24] > 100, 1).tobytes()
HALVES = [(f"{PLAIN[0]}/Height 30", GREY[30 * k :][:30].tobytes(), f"72 0 0 30 0 {30 - 30 * k}") for k in (0, 1)]


@pytest.mark.parametrize(
    ("images", "options"),
    [
        ([(*PLAIN, FULL), (*STENCIL, "24 0 0 20 5 30"), (*STENCIL, "24 0 0 20 40 6")], {}),
        ([(PLAIN[0], GREY[::-1].tobytes(), None), (PLAIN[0] + "/SMask {0}", PLAIN[1], FULL)], {}),
        ([("/ImageMask true", BITS, None), (PLAIN[0] + "/Mask {0}", PLAIN[1], FULL)], {}),
        ([(PLAIN[0] + "/Mask[0 90]", PLAIN[1], FULL)], {}),
        (HALVES, {}),
        (HALVES, {"rotate": 90}),
        ([(*PLAIN, FULL)], {"then": WORD.format(0)}),
        ([(*PLAIN, FULL)], {"then": "1 0 0 rg 9 9 20 8 re f"}),
        ([(*PLAIN, FULL)], {"notes": "/CropBox[6 10 66 50]"}),
        ([(*PLAIN, FULL)], {"notes": "/Annots[<</Subtype/Square/Rect[9 9 40 30]/IC[0 0 0]>>]"}),
    ],
    ids=["stencils", "soft mask", "mask", "key", "bands", "turned", "type", "a red bar", "cropped", "a stamp"],
)
def test_a_page_that_is_not_one_image_is_drawn(cli, images, options):
    pdf(images, **options)
    cli(f"{COPY} a.pdf")
    with Image.open("refsep-out/a.pattern.png") as got:
        page = np.asarray(pypdfium2.PdfDocument("a.pdf")[0].render().to_pil().convert("RGB"), int)
        assert abs(np.asarray(got.convert("RGB")) - page).max() <= 1 and got.info["dpi"] == pytest.approx(
            (72, 72), abs=0.1
        )


def test_bands_at_a_fraction_of_a_point_keep_their_own_pixels(cli):
    tops = 0, 17, 41, 60
    bands = [(top, end - top) for top, end in pairwise(tops)]
    images = [
        (f"{PLAIN[0]}/Height {n}", GREY[top:][:n].tobytes(), f"17.28 0 0 {0.24 * n:.2f} 0 {0.24 * (60 - top - n):.2f}")
        for top, n in bands
    ]
    pdf(images, notes="/CropBox[0 0 17.28 14.4]")
    assert np.array_equal(as_read("a.pdf"), GREY)


def test_a_text_layer_that_cannot_be_seen_leaves_the_image_as_it_is_stored(cli):
    pdf([(*PLAIN, "50 0 0 41 3.3 7.7")], then=WORD.format(3))
    assert np.array_equal(as_read("a.pdf"), GREY)


def test_a_page_is_drawn_as_finely_as_its_finest_layer(cli):
    coarse = "/Width 18/Height 15" + PLAIN[0], bytes(270)
    pdf([(PLAIN[0], GREY.tobytes(), None), (coarse[0] + "/SMask {0}", coarse[1], FULL)])
    assert abs(as_read("a.pdf") - (255 - GREY)).max() <= 1
    pdf([(*PLAIN, FULL), (*STENCIL, "6 0 0 5 30 30")])
    assert as_read("a.pdf").shape == (240, 288) and np.array_equal(as_read("a.pdf", dataset="1.1"), GREY)
