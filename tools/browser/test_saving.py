"""Plots saved as SVG and as PNG."""

import io
import shutil

import numpy as np
import pytest
import reports
from looking import saved_figure, saved_svg, select, spots, texts_of
from PIL import Image
from reports import AWKWARD, PANEL, panel

SHAPES = {"svg", "defs", "clipPath", "g", "rect", "circle", "polyline", "text"}


def is_white_round_the_edge(picture):
    return all(
        (edge == 255).all() for edge in (*picture[[0, -1]], *picture[:, [0, -1]].swapaxes(0, 1))
    )


def test_a_saved_svg_opens_alone_with_its_legend_and_titles_as_text(show, tmp_path):
    page = show(panel())
    select(page, 1)
    page.fill("#name", "Memory")
    page.keyboard.press("Escape")
    path = shutil.copy(saved_figure(page, "pair", "svg"), tmp_path / "alone.svg")
    titles = [
        page.locator(f"#{axis} option:checked").inner_text() for axis in ("across", "upright")
    ]
    alone = show(path)
    texts = alone.evaluate("[...document.querySelectorAll('text')].map(t => t.textContent)")
    assert {*titles, "0 · CD3+ CD4+ CD45RA+", "1 · Memory", "2 · CD3+ CD8+"} < set(texts)
    assert alone.evaluate("""() => {
        const all = document.documentElement.getBoundingClientRect();
        return [...document.querySelectorAll("text")].map((text) => text.getBoundingClientRect())
            .every(({ left, top, right, bottom }) =>
                left >= 0 && top >= 0 && right <= all.right && bottom <= all.bottom);
    }""")
    picture = np.asarray(Image.open(io.BytesIO(alone.screenshot())).convert("RGB"), int)
    for k in range(len(PANEL)):
        x = spots(picture, k)[:, 0]
        assert (x < 490).sum() > 100 and (x > 500).sum() > 20  # in the plot, and in the legend


def test_a_saved_png_is_for_print_on_white_with_its_legend(show):
    image = Image.open(saved_figure(show(panel()), "map", "png"))
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1) and image.width > 1800
    picture = np.asarray(image.convert("RGBA"), int)
    assert is_white_round_the_edge(picture) and (picture[..., 3] == 255).all()
    for k in range(len(PANEL)):
        assert (spots(picture[..., :3], k)[:, 0] > 1560).sum() > 200


@pytest.mark.parametrize("result", ["compared", "gated"])
def test_every_plot_is_saved_with_a_legend(show, request, result):
    page = show(request.getfixturevalue(result) / "report.html")
    figures = [each.get_attribute("id") for each in page.locator("canvas").all()]
    assert len(figures) > 12
    for figure in *figures, "heat":
        svg = saved_svg(page, figure)
        assert {each.tag.partition("}")[2] for each in svg.iter()} <= SHAPES
        ground, content = svg.find("{*}g")
        assert (ground.get("fill"), ground.get("width")) == ("#fff", svg.get("viewBox").split()[2])
        plot, legend = content.findall("{*}g")
        assert len(list(plot.iter())) > 10 and texts_of(legend), figure
        assert not any(
            word in str(each.attrib) for each in svg.iter() for word in ("NaN", "undefined")
        )


def test_a_colour_scale_and_units_are_in_the_saved_plot(show):
    page = show(reports.star_field())
    page.select_option("#colour", label="phot_g_mean_mag")
    texts = texts_of(saved_svg(page, "pair"))
    assert {"pmra (mas/yr)", "pmdec (mas/yr)", "phot_g_mean_mag (mag)"} < set(texts)
    ends = texts[texts.index("phot_g_mean_mag (mag)") + 1 :][:2]
    assert list(map(float, ends)) == pytest.approx([8, 18], abs=0.5)


def test_users_text_stays_text_in_a_saved_plot(show):
    page = show(reports.with_awkward_text())
    select(page, 4)
    page.fill("#name", "a\x01b <&>")
    page.keyboard.press("Escape")
    for figure in "pair", "heat", "sample-bars":
        svg = saved_svg(page, figure)
        written = "".join(texts_of(svg)).replace(" ", "")
        assert all(name.replace(" ", "") in written for name in [*AWKWARD[:4], "a\ufffdb<&>"])
        assert {each.tag.partition("}")[2] for each in svg.iter()} <= SHAPES
