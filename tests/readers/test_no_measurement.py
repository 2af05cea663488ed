"""Identifiers, other tools' results and transformed copies go; what only resembles them stays."""

import numpy as np
import pandas as pd
import pytest
from readers.panels import (
    DETECTORS,
    MARKERS,
    SPILLOVER,
    ion_counts,
    spillover_keyword,
    stained,
    write_fcs,
)

N = 600
RNG = np.random.default_rng(0)
EVENTS, KINDS = stained(N)
NOISE = RNG.normal(size=(N, 4))
CD3 = EVENTS[:, 0]
LONG = RNG.integers(3 * 10**18, 4 * 10**18, N)


@pytest.fixture(params=["csv", "parquet"])
def beside_markers(request, tmp_path):
    def save(columns):
        frame = pd.DataFrame(dict(zip(MARKERS, EVENTS.T, strict=True)) | columns)
        getattr(frame, f"to_{request.param}")(tmp_path / "table", index=False)
        return tmp_path / "table"

    return save


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"q": LONG}, "identifier"),
        ({"host": -LONG[KINDS]}, "identifier"),
        ({"Source": LONG.astype(float)}, "identifier"),
        ({"TIC": RNG.integers(1, 10**9, N)}, "identifier"),
        ({"tsne_1": NOISE[:, 0], "tsne_2": NOISE[:, 1]}, "map"),
        ({"tSNE1": NOISE[:, 0], "opt-SNE_2": NOISE[:, 1], "UMAP_X_run3": NOISE[:, 2]}, "map"),
        ({"X_umap-0": NOISE[:, 0], "FItSNE_Y": NOISE[:, 1], "PaCMAP1": NOISE[:, 2]}, "map"),
        ({"PC1": NOISE[:, 0], "PC2": NOISE[:, 1]}, "map"),
        ({"FlowSOM_meta": KINDS + NOISE[:, 0] / 9, "Phenograph_k30": KINDS}, "clusters"),
        ({"leiden_0.5": KINDS, "kmeans10": KINDS, "RNA_snn_res.0.8": KINDS}, "clusters"),
        ({"GoodVsBad": RNG.uniform(0, 2e4, N), "qc_pass": KINDS, "phot_flag": KINDS}, "flag"),
        ({"PMemb": RNG.random(N)}, "membership"),
        ({"CD3_asinh": np.arcsinh(CD3 / 150).round(2)}, "copy"),
        ({"CD3 scaled": CD3 / 7 + 1}, "copy"),
        ({"u": np.log(np.where(CD3 > 0, CD3, np.nan)), "v": -np.cbrt(EVENTS[:, 1])}, "copy"),
    ],
    ids=lambda each: each if isinstance(each, str) else next(iter(each)),
)
def test_left_out_unless_named(beside_markers, load, columns, reason):
    path = beside_markers(columns)
    table, _ = load(path)
    assert list(table.columns) == MARKERS
    assert all(reason in table.left_out[name] for name in columns)
    assert list(load(path, columns=list(columns))[0].columns) == list(columns)
    for transform in dict.fromkeys(columns, "asinh"), ["asinh"] * (3 + len(columns)):
        assert list(load(path, transform=transform)[0].columns) == [*MARKERS, *columns]


@pytest.mark.parametrize(
    "columns",
    [
        {"mass": 10 ** RNG.uniform(15, 19, N), "halo": (10 ** RNG.uniform(10, 15, N)).astype("f4")},
        {"hertz": RNG.integers(10**5, 10**6, N) * 10**12, "bytes": RNG.integers(1, 10**12, N)},
        {"Source": NOISE[:, 0], "cluster_size": RNG.integers(5, 900, N), "qc_score": NOISE[:, 1]},
        {"PC5": NOISE[:, 0], "PC7": NOISE[:, 1], "phosphate": NOISE[:, 2], "MAP": NOISE[:, 3]},
        {"height": CD3 + NOISE[:, 0], "log_CD3": CD3 + NOISE[:, 1], "CD3_z": CD3 + NOISE[:, 2]},
        dict(zip("abcd", ion_counts(N, 4).T * (RNG.random((4, N)) < 0.02), strict=True)),
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_measurements_that_resemble_them_stay(beside_markers, load, columns):
    table, _ = load(beside_markers(columns))
    assert (table.left_out, table.warnings) == ({}, ())


def test_long_numbers_that_all_differ_raise_a_doubt(beside_markers, load):
    table, _ = load(beside_markers({"q": RNG.integers(10**9, 2 * 10**9, N)}))
    assert "may be an identifier" in table.warnings[0]


def test_a_map_alone_is_what_is_fitted(tmp_path, load):
    columns = {"UMAP1": NOISE[:, 0], "UMAP2": NOISE[:, 1], "cluster": KINDS}
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    assert load(tmp_path / "a.csv")[0].columns == ("UMAP1", "UMAP2")


def test_channels_are_known_by_their_markers_and_after_compensation(tmp_path, load):
    raw = EVENTS @ SPILLOVER
    events = np.column_stack([np.arcsinh(raw[:, 1] / 150), raw, NOISE[:, :2]])
    detectors, markers = ["P0", *DETECTORS, "P4", "P5"], ["asinh(CD4)", *MARKERS, "UMAP1", "UMAP2"]
    path = write_fcs(tmp_path / "a.fcs", events, detectors, markers, spillover_keyword())
    assert list(load(path, compensate=True)[0].columns) == DETECTORS
