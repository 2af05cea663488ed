"""Results to report on, and a way to read the page, for tests in and out of a browser."""

import base64
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
from support import REPOSITORY

from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.report import report_page
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.fitted import FittedModel
from dibc_mpi.results.plotted import Heading, Unfitted
from dibc_mpi.results.result import Result, read_result
from dibc_mpi.results.samples import Samples

RELEASED = REPOSITORY / "tests/release/v1"
MARKERS = ("CD45RA", "CD4", "CD8", "CD19", "CD3", "CD14")
# Naive and memory CD4 T cells, CD8 T cells, B cells and monocytes, largest first.
PANEL = 8.0 * np.array(
    [
        [1, 1, 0, 0, 1, 0],
        [0, 1, 0, 0, 1, 0],
        [1, 0, 1, 0, 1, 0],
        [1, 0, 0, 1, 0, 0],
        [0, 0, 0, 0, 0, 1],
    ]
)
AWKWARD = (
    "</script><img src=x onerror=alert(1)>",
    "<!--<script>",
    "=1+1",
    '"><b>量, a&b',
    "{{ 7 * 7 }}",
    "${alert(1)}\\",
)


def made_up(centres, names=None, markers=(), rows=3000, leaves_each=2, samples=0):
    """A result of unit Gaussians, with no fit. A cluster's leaves are 1 apart in column 0."""
    rng, (k, d) = np.random.default_rng(0), centres.shape
    names, count = tuple(names or (f"x{j}" for j in range(d))), k * leaves_each
    cluster = np.arange(count) // leaves_each
    means = centres[cluster] + np.outer(np.arange(count) % leaves_each, np.eye(d)[0])
    share = 1 / (np.arange(count) + 3)
    leaf = rng.permutation(
        np.repeat(np.arange(count), np.ceil(rows * share / share.sum()).astype(int))
    )
    values, sizes = means[leaf] + rng.normal(size=(len(leaf), d)), np.bincount(cluster[leaf])
    posterior = Posterior(
        cluster,
        (share / share.sum())[None],
        means[None],
        np.tile(np.eye(d), (1, count, 1, 1)),
        Scaling(values.mean(axis=0), values.std(axis=0)),
    )
    columns = Columns(names, True, Transform(("none",) * d, (1.0,) * d), tuple(range(d)), markers)
    released = read_result(RELEASED / "robust")
    joins = sorted(range(1, count), key=lambda second: second % leaves_each == 0)
    arrays = released.arrays | {
        "diagnostics/subset_sizes": sizes[None],
        "sample/data": values,
        "sample/labels": cluster[leaf],
        "sample/uncertainty": rng.random(len(leaf)) / 2,
        "sample/weight": np.ones(len(leaf)),
        "sample/shortlist/leaves": leaf[:, None],
        "sample/shortlist/probabilities": np.ones((len(leaf), 1)),
        "tree/pairs": np.array([(second - 1, second) for second in joins], int).reshape(-1, 2),
        "tree/heights": np.arange(count - 1.0),
        "tree/gaussian_leaf": np.arange(count),
        "tree/leaf_class": np.full(count, -1),
        "tree/subset_counts": np.bincount(leaf)[None],
    }
    summary = {key: value for key, value in released.summary.items() if "metrics" not in key}
    summary |= {"n_rows": len(leaf), "n_clusters": k, "cluster_sizes": sizes.tolist()}
    summary |= {"columns": list(names), "warnings": [], "clusters": _described(centres, sizes)}
    study = None
    if samples:
        counts = rng.poisson(sizes * rng.gamma(4, size=(samples, k)))
        study = Samples(tuple(f"donor {i}.fcs" for i in range(samples)), counts)
    model = FittedModel(columns, posterior, ("",) * k)
    return Result(model, summary, released.config, arrays, (("cells.fcs", len(leaf)),), study)


def _described(centres, sizes):
    def about(mean):
        return {
            "mean": mean.tolist(),
            "low": (mean - 0.01).tolist(),
            "high": (mean + 0.01).tolist(),
        }

    return [
        {
            "size": int(size),
            "support": 1.0,
            "mean_uncertainty": 0.25,
            "weight": about(size / sizes.sum()),
            "centre": about(centre),
            "spread": about(np.ones(len(centre))),
        }
        for centre, size in zip(centres, sizes, strict=True)
    ]


def panel(**options):
    return made_up(PANEL, [f"FL{j}-A" for j in range(len(MARKERS))], MARKERS, **options)


def largest():
    """50 columns, 100 clusters and 500 samples, with more rows than a page can hold."""
    centres = 6.0 * (np.random.default_rng(0).random((100, 50)) < 0.2)
    return made_up(centres, [f"CD{j}" for j in range(50)], rows=40_000, leaves_each=3, samples=500)


def with_unfitted(result, **columns):
    unfitted = Unfitted(list(map(Heading, columns)), np.column_stack([*columns.values()]))
    return replace(result, arrays=result.arrays | unfitted.to_arrays())


def star_field(groups=2, rows=3000):
    """As under `method: stars`: a round field at declination 60, of which one star in 5 is kept.

    Group k lies east of the others, and its sequence is bluer when brighter.
    """
    centres = np.zeros((groups + 1, 5)) + np.outer(np.arange(groups + 1), [0, 0, 0, 8, 8])
    result = made_up(centres, ["ra", "dec", "parallax", "pmra", "pmdec"], rows=rows, leaves_each=1)
    arrays = {name: each for name, each in result.arrays.items() if not name.startswith("tree/")}
    values, labels = arrays["sample/data"], arrays["sample/labels"]
    rng, is_field = np.random.default_rng(1), labels == 0
    place = np.sqrt(rng.random(len(labels))) * np.exp(2j * np.pi * rng.random(len(labels)))
    place = np.where(is_field, place, 0.2 * place + 0.6 * labels / max(groups, 1))
    values[:, 0], values[:, 1] = 100 + 2 * place.real, 60 + place.imag
    arrays["sample/weight"] = np.where(is_field, 5.0, 1.0)
    units = {"ra": "deg", "dec": "deg", "parallax": "mas", "radial_velocity": "km/s"}
    units |= dict.fromkeys(["pmra", "pmdec", "pm_dispersion"], "mas/yr")
    units |= {"radius": "deg", "parallax_dispersion": "mas", "radial_velocity_dispersion": "km/s"}
    lines = []
    for k, size in enumerate(result.summary["cluster_sizes"][1:], 1):
        lines.append({"cluster": k, "name": None, "members": size, "significance": 5.0 + k % 7})
        for name in list(units)[:-1]:
            for end, shift in ("", 0), ("_low", -0.25), ("_high", 0.5):
                is_known = name != "radial_velocity" or k > 1
                lines[-1][name + end] = k + shift if is_known else None
    chain = {"chains": 1, "draws": 100, "r_hat": None, "ess": 30.0, "deviation": 1e-3}
    summary = {"groups": lines, "group_units": units, "convergence": {"log_likelihood": chain}}
    magnitude = rng.uniform(8, 18, len(labels))
    colour = np.where(is_field, rng.uniform(0, 2, len(labels)), (magnitude - 8) / 5)
    result = replace(result, arrays=arrays, summary=result.summary | summary)
    return with_unfitted(result, phot_g_mean_mag=magnitude, bp_rp=colour)


def with_a_mixture():
    """No signal is 8. CD8 has two modes in cluster 0, and 2 is like 1 but has no CD11c."""
    centres = 8.0 + np.array([[8, 0, 0, 0, 0], [0, 8, 0, 0, 5], [0, 8, 0, 0, 1], [0, 0, 0, 8, 6]])
    result = made_up(centres, ["CD3", "CD19", "CD8", "CD14", "CD11c"], leaves_each=1)
    values, labels = result.arrays["sample/data"], result.arrays["sample/labels"]
    values[np.flatnonzero(labels == 0)[::5], 2] += 7
    return result


def with_gaps():
    """Every row lacks a column, and the B cells never have CD4."""
    result = panel()
    values, labels = result.arrays["sample/data"], result.arrays["sample/labels"]
    values[np.arange(len(values)), np.arange(len(values)) % len(MARKERS)] = np.nan
    values[labels == 3, MARKERS.index("CD4")] = np.nan
    return result


def with_awkward_text():
    result = made_up(PANEL, AWKWARD, AWKWARD[::-1], samples=len(AWKWARD))
    return replace(
        result,
        model=replace(result.model, cluster_names=AWKWARD[: len(PANEL)]),
        summary=result.summary | {"warnings": list(AWKWARD), "columns_left_out": list(AWKWARD)},
        config=result.config | {"output": AWKWARD[0]},
        files=((AWKWARD[1], 1),),
        samples=replace(result.samples, names=AWKWARD),
    )


class Page(HTMLParser):
    """A report's tags, its text, and the data that its script is given."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text, self.size = [], [], "", path.stat().st_size
        self.feed(path.read_text(encoding="utf-8"))

    @classmethod
    def of(cls, result, folder):
        (folder / "report.html").write_text(report_page(result), encoding="utf-8")
        return cls(folder / "report.html")

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if not self.cdata_elem:
            self.text += data
        elif "application/json" in self.get_starttag_text():
            self.data = json.loads(data, object_hook=_unpacked)

    def descriptions(self):
        titles = [column["title"] for column in self.data["columns"]]
        own = self.data["groups"][: self.data["clusters"]]
        return [[titles[j] + word for j, word in group["terms"]] for group in own]

    def labels(self, count):
        """Of the rows shown, at the level of so many clusters."""
        of_leaf = {
            leaf: number
            for number, group in enumerate(self.data["levels"][str(count)])
            for leaf in self.data["groups"][group]["leaves"]
        }
        return np.array([of_leaf[leaf] for leaf in self.data["rows"]["leaf"]])

    def unfitted(self):
        """By title, the values of the rows shown."""
        columns, steps = self.data["unfitted"]["columns"], self.data["unfitted"]["values"]
        return {
            column["title"]: np.where(
                own == 65535, np.nan, np.interp(own, [0, 65534], column["limits"])
            )
            for column, own in zip(columns, steps, strict=True)
        }

    def places(self, kind):
        low, high = np.transpose(self.data["maps"][kind]["limits"])
        return low + (high - low) * (self.data["maps"][kind]["places"].T / 65534)


def _unpacked(record):
    if "base64" not in record:
        return record
    return np.frombuffer(base64.b64decode(record["base64"]), record["kind"]).reshape(
        record["shape"]
    )
