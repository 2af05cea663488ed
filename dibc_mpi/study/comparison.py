"""Which clusters differ between groups of samples: in their share, or in a state marker."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.rows.sample_sheet import describe_samples
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.readers.small_table import Source
from dibc_mpi.results.labelled import chosen_clusters
from dibc_mpi.results.safe_names import distinct
from dibc_mpi.study import FDR
from dibc_mpi.study.cohort import Cohort
from dibc_mpi.study.design import Design, design_for
from dibc_mpi.study.positive_shares import positive_tests
from dibc_mpi.study.question import Covariates, Question
from dibc_mpi.study.regression import Tests, moderated_tests
from dibc_mpi.study.replicates import pooled, summed
from dibc_mpi.study.ties import spread_hidden_by_ties
from dibc_mpi.tables.names import listing

SHARE = "share"
FEWEST_ROWS = 3  # for a median, as in diffcyt


@dataclass(frozen=True)
class Comparison:
    design: Design
    features: list[str]
    values: Floats  # (features, clusters, replicates): shares, medians, and then positive shares
    table: dict[str, Array]  # the columns of comparison.csv, strongest finding first
    notes: list[str]
    thresholds: dict[str, float]  # of each feature that is a share of positive cells
    whole: str  # what the shares are of, or "" for all rows

    @property
    def tested(self) -> int:
        return int(np.isfinite(self.table["fdr"]).sum())

    @property
    def findings(self) -> int:
        return int((self.table["fdr"] < FDR).sum())


class SampleSheet(NamedTuple):
    covariates: Covariates  # a value for each sample
    order: Covariates  # each one's values as they first appear in its sheet, if that is known


def compare(cohort: Cohort, question: Question, sheet: SampleSheet) -> Comparison:
    samples, state, names = cohort.samples, cohort.state, cohort.cluster_names
    clusters = np.array(chosen_clusters(question.within, names) or range(len(names)))
    rows = samples.counts[:, clusters].sum(axis=1)
    design = design_for(question, samples.names, sheet.covariates, rows, sheet.order, cohort.batch)
    titles = list(dict.fromkeys(names[k] or f"cluster {k}" for k in clusters))
    if whole := listing(titles) * bool(question.within):
        design = replace(design, description=f"{design.description} Shares are within {whole}.")
    cells = np.ix_(design.samples, clusters)
    counts, markers = samples.counts[cells], distinct(state.titles, [SHARE]) if state else []
    medians, notes = np.full((*counts.shape, len(markers)), np.nan), list(design.notes)
    if samples.medians is not None:
        medians = samples.medians[cells][..., len(cohort.fitted) :]
    if markers and (np.isnan(medians).all(axis=(0, 2)) & counts.any(axis=0)).any():
        notes.append("Some clusters have no medians, since the input could not be read again.")
    one_count = _one_count(state.transform, medians) if state else 1.0
    values, tests = differential_tests(counts, medians, design, one_count)
    features, thresholds = [SHARE, *markers], {}
    if positives := samples.positives:
        shares, more = positive_tests(positives.above[cells], positives.measured[cells], design)
        values, tests = np.vstack([values, shares]), Tests(*np.concatenate([tests, more], axis=1))
        signed = distinct((f"{marker}+" for marker in markers), features)
        thresholds = dict(zip(signed, positives.thresholds.values.tolist(), strict=True))
        features += signed
    if not np.isfinite(tests.p).any():
        raise InputError(
            f"Nothing can be tested in this design: {design.description} No cluster varies, or an "
            "effect rests on single samples. Leave a covariate out, take one as --numeric, or add "
            "samples."
        )
    table = _table(tests, values, features, clusters, names, design)
    if thresholds:
        table["threshold"] = np.array([thresholds.get(name, np.nan) for name in table["feature"]])
    by_cluster = np.full((len(features), len(names), values.shape[2]), np.nan)
    by_cluster[:, clusters] = values
    return Comparison(design, features, by_cluster, table, notes, thresholds, whole)


def _one_count(transform: Transform, medians: Floats) -> Floats:
    """How much one more in the file's units would add to each median."""
    return transform.apply(transform.invert(medians) + 1) - medians


def covariates_for(cohort: Cohort, sheet: Source | None) -> tuple[SampleSheet, list[str]]:
    """The run's, with those of another sheet in place of any of the same name, and warnings."""
    samples, order = cohort.samples, cohort.summary.get("sheet_order", {})
    if sheet is None:
        return SampleSheet(samples.covariates, order), []
    of_file = cohort.summary.get("sample_of_file", {})
    paths = {name: path for name in of_file or samples.names for path in _file(cohort, name)}
    try:
        own = {name: paths.get(name, "") for name in samples.names}
        described = describe_samples(sheet, own, by_sample=bool(of_file) or not paths)
        owners: Sequence[str] = samples.names
    except InputError:
        if not of_file:
            raise
        # The run's own sheet gave its files other names, and this one may go by the files.
        described = describe_samples(sheet, {name: paths.get(name, name) for name in of_file})
        owners = list(of_file.values())
    found = replace(described, sample=tuple(owners)).by_sample(samples.names, sheet)
    return SampleSheet(samples.covariates | found, order | described.order), described.warnings


def _file(cohort: Cohort, name: str) -> list[str]:
    return [path for path in cohort.files if name in (path, os.path.basename(path))][:1]


def differential_tests(
    counts: Integers, medians: Floats, design: Design, one_count: Floats | float = 1.0
) -> tuple[Floats, Tests]:
    """From (samples, clusters) and (samples, clusters, markers): the values and their tests.

    Both are by feature and then by cluster, and the first feature is the share.
    """
    weights, counts = counts[..., None], summed(counts, design.replicate)
    hidden = spread_hidden_by_ties(np.where(weights >= FEWEST_ROWS, medians, np.nan), one_count)
    medians = pooled(medians, weights, design.replicate)
    effects, total = len(design.levels) - 1, counts.sum(axis=1)
    shares = counts.T / total
    # Half a row is added, in proportion to a sample's size so that all zeros give the same odds.
    added = 0.5 * total / total.mean()
    log_odds = np.log2((counts.T + added) / (total - counts.T + added))
    is_seen = (counts >= FEWEST_ROWS).sum(axis=0) >= np.bincount(design.group).min() / 2
    log_odds[~is_seen] = np.nan
    typical = shares.mean(axis=1, keepdims=True)
    information = total * typical * (1 - typical)  # 1 / the binomial variance of log odds
    by_share = moderated_tests(log_odds, information, design.matrix, effects, np.log(2) ** -2)

    medians = np.where(counts.T >= FEWEST_ROWS, medians.T, np.nan)
    rows = np.tile(counts.T.astype(np.float64), (len(medians), 1))
    by_marker = moderated_tests(
        medians.reshape(rows.shape), rows, design.matrix, effects, least_spread=hidden.T.ravel()
    )
    values = np.concatenate([shares[None], medians])
    joined = np.concatenate([by_share, by_marker], axis=1)
    if design.amount is not None:
        joined[:3] /= design.amount.std()
    return values, Tests(*joined.reshape(4, *values.shape[:2], effects))


def false_discovery_rates(p: Floats) -> Floats:
    """Benjamini and Hochberg's, over all that was tested."""
    rates, tested = np.full(p.shape, np.nan), np.isfinite(p)
    if tested.any():
        rates[tested] = false_discovery_control(p[tested])
    return rates


def _table(
    tests: Tests,
    values: Floats,
    features: list[str],
    clusters: Integers,
    names: Sequence[str],
    design: Design,
) -> dict[str, Array]:
    feature, cluster, level = np.indices(tests.p.shape).reshape(3, -1)
    member = np.eye(len(design.levels))[design.group]
    there = np.isfinite(values) @ member
    means = np.nan_to_num(values) @ member / np.where(there > 0, there, np.nan)
    if design.amount is not None:
        means[:] = np.nan
    columns = {
        "cluster": clusters[cluster],
        "name": np.array(names, object)[clusters[cluster]],
        "feature": np.array(features, object)[feature],
        "level": np.array(design.levels, object)[level + 1],
        **{name: each.ravel() for name, each in tests._asdict().items()},
        "fdr": false_discovery_rates(tests.p).ravel(),
        "reference": np.full(len(level), design.levels[0], object),
        "mean_reference": means[feature, cluster, 0],
        "mean_level": means[feature, cluster, level + 1],
        "samples": there.sum(axis=2).astype(np.int64)[feature, cluster],
    }
    order = np.argsort(columns["p"], kind="stable")
    return {name: column[order] for name, column in columns.items()}
