"""Columns that a program has worked out from the others: maps, clusters, flags and copies."""

import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.prepare.columns.suspects import FEW_VALUES, are_whole, split_words
from dibc_mpi.readers.sheet import Column

MAP, CLUSTERS, FLAG = "map made by another tool", "clusters of another tool", "quality flag"
COPY = "transformed copy of another column"
_MAP = re.compile(
    r"\b(x|cuda|rapids)?((t|vi|opt|bh|fit|fi t|h|q) ?sne|(u|dens|tri|pac|pa c|diff|iso) ?map"
    r"|phate|embed ?som)([xy]|\d+[a-z]?)?\b"
)
_COMPONENT = re.compile(r"(x )?(pc|pca) ?\d+")
_CLUSTERS = re.compile(
    r"\b(leiden|louvain|k ?means|h?dbscan|snn res|(meta ?|sub)?cluster(s|ing)? ?\d*$"
    r"|(meta ?)?cluster (id|label|k?\d+))"
)
_FLAG = re.compile(r"(.* )?(flags?|qc)( ?\d+)?|(flags?|qc|is) .*")
_OUR_LABELS = ("row", "label", "uncertainty")
_SURE_TRANSFORM = re.compile(r"(a|arc)sinh|logicle|biexp\w*|aligned|cf\d+")
# These may name another measurement: log_g is not the logarithm of the magnitude g.
_TRANSFORM = re.compile(
    r"log(2|10|1p)?|ln|sqrt|z|z?score|scaled|std|norm(ali[sz]ed)?|trans(f|formed)?|raw|"
    + _SURE_TRANSFORM.pattern
)
_FEWEST_STEPS = 30  # two unrelated columns keep one order over so many with a chance of 2 / 31!
_TRIAL_ROWS = 256
_LINEAR, _ALIKE, _UNCORRELATED = 1 - 1e-6, 0.5, 0.2  # correlations


def labels_of_tools(column: Column, values: Floats) -> str | None:
    """`values` are finite. A name alone is not enough: cluster_mass is a measurement."""
    names = list(map(split_words, column.spellings))
    if not (len(values) and are_whole(values)):
        return None
    distinct = len(np.unique(values))
    if any(map(_CLUSTERS.search, names)) and distinct <= max(FEW_VALUES, len(values) // 4):
        return CLUSTERS
    return FLAG if any(map(_FLAG.fullmatch, names)) and distinct <= FEW_VALUES else None


def our_own_results(names: Sequence[str]) -> list[str]:
    """Beside the measurements of a table that `dibc export` wrote."""
    return ["uncertainty", "log_density"] if set(_OUR_LABELS) <= set(names) else []


def maps(columns: Sequence[Column], sample: Floats) -> list[int]:
    """Their positions. With no measurements beside it, a map is what the user wants clustered."""
    names = [list(map(split_words, column.spellings)) for column in columns]
    found = [at for at, each in enumerate(names) if any(map(_MAP.search, each))]
    if len(columns) - len(found) < 2:
        return []
    # PC5 and PC7 are also dyes, so there must be a first one, and no correlation.
    components = [at for at, each in enumerate(names) if _COMPONENT.fullmatch(each[0])]
    has_first = any(re.search(r"\D0?[01]$", names[at][0]) for at in components)
    if has_first and 2 <= len(components) <= len(columns) - len(found) - len(components):
        first, second = components[:2]
        if abs(_correlation(sample[:, first], sample[:, second])) < _UNCORRELATED:
            found += components
    return found


def copies(columns: Sequence[Column], sample: Floats) -> list[int]:
    """The positions of those that are another column on another scale. One of each pair stays."""
    words = [[set(split_words(name).split()) for name in each.spellings] for each in columns]
    trial = sample[:: 1 + len(sample) // _TRIAL_ROWS]
    found: list[int] = []
    for one in range(len(columns)):
        may_follow = _keeps_order(trial[:, one], trial)
        for other in range(one + 1, len(columns)):
            if one in found or other in found:
                continue
            x, y = sample[:, one], sample[:, other]
            forward = _added_words(words[one], words[other])
            added = forward or _added_words(words[other], words[one])
            if any(map(_SURE_TRANSFORM.fullmatch, added)):
                # Compensation or alignment may lie between the two, and disturb the order.
                is_copy = _correlation(_ranks(x), _ranks(y)) > _ALIKE
            else:
                is_copy = may_follow[other] and _is_monotone(x, y)
                # The fit itself drops a linear copy, unless the two get other transforms.
                is_copy = is_copy and (bool(added) or abs(_correlation(x, y)) < _LINEAR)
            if is_copy:
                keeps_first = forward if added else len(np.unique(x)) >= len(np.unique(y)) / 2
                found.append(other if keeps_first else one)
    return found


def _added_words(plain: Sequence[set[str]], longer: Sequence[set[str]]) -> set[str]:
    """The names of transforms that make CD3_asinh of CD3, or log_mass of mass."""
    added = (other - each for each in plain for other in longer if each and each < other)
    return next((words for words in added if all(map(_TRANSFORM.fullmatch, words))), set())


def _keeps_order(x: Floats, others: Floats) -> Array:
    """For each of `others`, whether it never rises, or never falls, from one x to the next."""
    order = np.argsort(x)
    with np.errstate(all="ignore"):
        steps = np.diff(others[order], axis=0)[np.diff(x[order]) > 0]
    return np.asarray(~((steps > 0).any(axis=0) & (steps < 0).any(axis=0)))


def _is_monotone(x: Floats, y: Floats) -> bool:
    """No two measurements agree in order without one exception."""
    x, y = _both_finite(x, y)
    for sign in 1, -1:
        order = np.lexsort((sign * y, x))
        steps = np.diff(sign * y[order])
        if np.all(steps >= 0) and np.sum((steps > 0) & (np.diff(x[order]) > 0)) >= _FEWEST_STEPS:
            return True
    return False


def _both_finite(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    both = np.isfinite(x) & np.isfinite(y)
    return x[both], y[both]


def _ranks(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.searchsorted(np.sort(values), values), np.nan)


def _correlation(x: Floats, y: Floats) -> float:
    """NaN, which passes no test, where too few rows vary."""
    x, y = _both_finite(x, y)
    if len(x) < _FEWEST_STEPS:
        return np.nan
    with np.errstate(all="ignore"):
        return float(np.corrcoef(x, y)[0, 1])
