import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import colors, image
from support import QUICK, read, shapes, write_run

from dibc_mpi.report.scene import cluster_colours


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        assert all(link.startswith("data:image/png;base64,") for link in self.links)
        return [image.imread(io.BytesIO(base64.b64decode(link[22:]))) for link in self.links]


@pytest.mark.parametrize(("d", "pictures"), [(1, 4), (2, 4), (7, 5)])
def test_the_report_is_self_contained_and_users_names_stay_text(cli, tmp_path, d, pictures):
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=800)
    names = ["<script>", "$x^$", "=1+1", "</pre><b>", "{{ 7 * 7 }}", "量", "a&b"][:d]
    known = np.where(
        np.arange(800) < 40, np.array([b"<script>alert(1)</script>", b"$y^$"])[truth], b""
    )
    data, spec = (
        rng.normal(size=(800, d)) + 8 * truth[:, None],
        {"known_labels": "/known", "columns": names},
    )
    cli("run", write_run(tmp_path, data, names, {"known": known}, input=spec, **QUICK)).succeeded()

    page = Page(tmp_path / "results/report.html")
    assert not page.tags & {"script", "b", "link", "iframe"}
    assert all(name in page.text for name in [*names, "<script>alert(1)</script>", "$y^$"])
    assert len(page.pictures()) == pictures


def test_warnings_come_first_and_a_rare_cluster_is_visible(cli, tmp_path):
    data = np.column_stack([shapes(30_000)[0], np.full(30_000, 0.5)])
    data[:40, :2] = np.random.default_rng(0).normal([50, 15], 1, (40, 2))
    cli("run", write_run(tmp_path, data, report={"sample": 1000}, **QUICK)).succeeded()
    sample = read(tmp_path / "results", "sample/labels")
    assert len(sample) <= 1000 and (sample == 4).sum() > 30

    page = Page(tmp_path / "results/report.html")
    assert page.text.index("is constant") < page.text.index("Columns:")
    pixels = page.pictures()[0][..., :3]
    assert (np.abs(pixels - colors.to_rgb(cluster_colours(5)[4])).max(axis=2) < 0.2).sum() > 200


def test_a_run_that_keeps_no_rows_can_be_reported_again(cli, config):
    results = config.parent / "results"
    cli("run", config, "--set", "report.sample=0").succeeded()
    with pytest.raises(KeyError):
        read(results, "sample/data")
    first = (results / "report.html").read_text()
    (results / "report.html").unlink()
    cli("report", results).succeeded()
    assert (results / "report.html").read_text() == first and "drawn from the fitted model" in first
