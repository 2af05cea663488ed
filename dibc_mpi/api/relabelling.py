"""A fit's rows and samples after `recut` or `rename`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from dibc_mpi.api.in_memory import describe_samples
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.team import Team
from dibc_mpi.recut import Recut, samples_again, with_samples
from dibc_mpi.results.by_sample import carried_over, count_rows
from dibc_mpi.results.result import Result
from dibc_mpi.results.samples import ROW_SAMPLE
from dibc_mpi.results.sources import Sources

if TYPE_CHECKING:
    from dibc_mpi.study.naming import Renamed


def relabel(
    team: Team,
    before: Result,
    old: dict[str, Array],
    checksums: dict[str, str],
    cut: "Recut | Renamed",
    columns: Callable[[], Floats] | None,
) -> tuple[Result, dict[str, Array]]:
    """Collective. `columns` gives this rank's fitted rows, if the caller has passed them again."""
    rows = old | {name: old[name].copy() for name in ("labels", "uncertainty")}
    for run, labels, uncertainty in cut.labelled(old):
        rows["labels"][run], rows["uncertainty"][run] = labels, uncertainty
    if cut.result.samples or not (samples := before.samples):
        return cut.result, rows
    sample, labels, clusters = rows[ROW_SAMPLE], rows["labels"], cut.result.summary["n_clusters"]
    if before.model.state:  # only the run's files have those markers
        sources = Sources(before.files, checksums, before.config["input"])
        samples, _ = samples_again(before, old, labels, clusters, sources, None)
    elif columns:
        with team.agreeing():
            if len(raw := columns()) != len(labels):
                raise InputError(
                    f"X has {len(raw):,} rows, and the fit had {len(labels):,}. Pass the rows "
                    "that were fitted, or leave X out."
                )
        values = before.model.columns.only_fitted().transform.apply(raw)
        found = team.share(describe_samples(team, samples.names, rows, values, clusters))
        samples = replace(found, covariates=samples.covariates, losses=samples.losses)
    else:
        counts = count_rows(team, sample, labels, (len(samples.names), clusters))
        samples = carried_over(team, sample, old["labels"], labels, samples, counts)
    return with_samples(cut.result, samples), rows
