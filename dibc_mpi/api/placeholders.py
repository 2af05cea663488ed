"""Placeholders such as -9999.99 in rows that are in memory. They are missing values."""

from collections.abc import Mapping, Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.config.input import Values
from dibc_mpi.config.loading import validate
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.columns.placeholders import Seen, placeholders_among, with_singles
from dibc_mpi.results.result import Result
from dibc_mpi.tables.names import listing
from dibc_mpi.tables.ranges import sampled_ranges

ByColumn = Mapping[str, Sequence[float]]


def find_placeholders(
    team: Team, setting: str | list[float], values: Floats, names: Sequence[str], first_row: int
) -> dict[str, list[float]]:
    """Collective. For each column that has any. `values` has this rank's rows."""
    if not isinstance(setting, str):
        return dict.fromkeys(names, with_singles(setting)) if setting else {}
    n_rows = sum(team.everyones([len(values)]))
    sampled = np.concatenate([np.array(run, int) for run in sampled_ranges(n_rows)]) - first_row
    sample = values[sampled[(sampled >= 0) & (sampled < len(values))]]
    # A strided column is slow to read, so each is copied and read that way only once.
    parts = team.collect(([Seen.of(column.copy()) for column in values.T], sample))

    def judge() -> dict[str, list[float]]:
        seen, samples = zip(*parts, strict=True)
        columns = zip(names, zip(*seen, strict=True), np.concatenate(samples).T, strict=True)
        found = {name: placeholders_among(known, some) for name, known, some in columns}
        return {name: numbers for name, numbers in found.items() if numbers}

    return team.on_master(judge)


def blank_placeholders(
    team: Team, placeholders: ByColumn, values: Floats, names: Sequence[str]
) -> list[str]:
    """Collective. Put NaN in their place, and return a warning if any rank had some."""
    suspects = [(at, v) for at, name in enumerate(names) for v in placeholders.get(name, ())]
    counts = []
    for at, value in suspects:
        rows = values[:, at] == value
        values[rows, at] = np.nan
        counts.append(int(rows.sum()))
    totals = np.sum(team.everyones([counts]), axis=0)
    found = [
        f"{count:,} × {value:.7g} in {names[at]!r}"
        for (at, value), count in zip(suspects, totals, strict=True)
        if count
    ]
    remedy = "If they are measurements, pass missing_values=[], or list the right ones."
    return [f"Taken as missing values: {listing(found)}. {remedy}"] if found else []


def blank_new_rows(setting: object, raw: Floats, fit: Result) -> list[str]:
    """The same for rows to predict. They may be too few to judge by, so the fit's count too."""
    asked = validate(Values, {"missing_values": setting}).missing_values
    names = fit.model.columns.only_fitted().names
    found = find_placeholders(Team(), asked, raw, names, 0)
    if asked == "auto":
        for name, values in fit.summary.get("placeholders", {}).items():
            found[name] = [*found.get(name, ()), *values]
    return blank_placeholders(Team(), found, raw, names)
