"""The results as Markdown tables, and each fit as a line of CSV."""

from pathlib import Path

import numpy as np
import pandas as pd
from internals import SCORES, STAGES, scores

EXPERIMENT = ["data", "variant", "rows", "subsets"]
SCORE_COLUMNS = [f"{part}_{name}" for part in ("train", "test") for name in SCORES]
STAGE_COLUMNS = list(STAGES)


def markdown(title: str, table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        return "" if pd.isna(value) else f"{value:.3f}" if isinstance(value, float) else str(value)

    table = table.reset_index()
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(map(cell, row))} |\n" for row in rows)


def tally(counts: pd.Series) -> str:
    return ", ".join(f"{k} (×{n})" for k, n in counts.value_counts().sort_index().items())


def ari_if_joined(confusion: list[list[int]]) -> float:
    """The ARI once the clusters that share their commonest class are joined."""
    table = np.array(confusion)
    return scores(table @ np.eye(len(table), dtype=int)[table.argmax(axis=0)])["ari"]


def second_piece(fit: pd.Series) -> pd.Series:
    """The largest class's second cluster: its share of that class, and its share of tied rows."""
    table, tied = np.array(fit.confusion), np.array(fit.confusion_of_tied)
    largest = table.sum(axis=1).argmax()
    pieces = np.argsort(-table[largest])[1:2]
    rows = table[largest, pieces].sum()
    share_tied = tied[largest, pieces].sum() / rows if rows else np.nan
    return pd.Series({"second_piece": rows / table[largest].sum(), "of_it_tied": share_tied})


def by_subset(results: pd.DataFrame) -> pd.DataFrame:
    """A line for each subset of each fit. Accuracy is NaN for a subset with no labelled row."""
    columns = ["before", "after", "local_clusters"]
    subsets = results.explode(columns).astype(dict.fromkeys(columns, float))
    return subsets.assign(gain=subsets.after - subsets.before)


def against_peers(results: pd.DataFrame, peers: pd.DataFrame) -> pd.DataFrame:
    """As in the paper, DIB-C's figure is the median over the numbers of subsets."""
    compared = results[(results.data == "flow") & results.variant.isin(peers.variant)]
    means = compared.groupby(EXPERIMENT)[SCORE_COLUMNS].mean()
    ours = means.groupby(["variant", "rows"]).median().reset_index().assign(method="DIB-C")
    both = pd.concat([ours, peers]).sort_values(["variant", "rows"], kind="stable")
    return both.set_index(["variant", "rows", "method"])[SCORE_COLUMNS]


def write_tables(results: pd.DataFrame, peers: pd.DataFrame, folder: Path) -> None:
    results = results.join(results.apply(second_piece, axis=1))
    results["ari_if_joined"] = results.confusion.map(ari_if_joined)
    fits = results.groupby(EXPERIMENT, sort=False)
    subsets = by_subset(results).groupby(EXPERIMENT, sort=False)
    tables = {
        "Scores: means over the replicates": fits[SCORE_COLUMNS].mean(),
        "Clusters, and how classes are split": fits.agg(
            clusters=("clusters", tally),
            lowest_ari=("train_ari", "min"),
            highest_ari=("train_ari", "max"),
            ari_if_joined=("ari_if_joined", "mean"),
            second_piece=("second_piece", "median"),
            of_it_tied=("of_it_tied", "median"),
        ),
        "A subset's accuracy before and after refinement": subsets.agg(
            clusters_before=("local_clusters", "mean"),
            before=("before", "mean"),
            after=("after", "mean"),
            share_improved=("gain", lambda gain: (gain.dropna() > 0).mean()),
        ),
        "CPU seconds of all subsets and the master together": fits[STAGE_COLUMNS].mean(),
    }
    if len(peers):
        tables["Flow data against DBSCAN and k-means"] = against_peers(results, peers)
    text = "\n".join(markdown(title, table) for title, table in tables.items())
    (folder / "tables.md").write_text(text, encoding="utf-8")
    columns = [*EXPERIMENT, "replicate", "clusters", *SCORE_COLUMNS, *STAGE_COLUMNS]
    results[columns].to_csv(folder / "fits.csv", index=False)
