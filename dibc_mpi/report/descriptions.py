"""A few words for each cluster, chosen as a gate is: each term shuts out the most other rows.

Markers get signs, as in "CD3+ CD4+ CD45RA−". Other columns have no natural negative and positive,
so they get ranges, as in "pmRA: −2.9 to −2.7".
"""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.report.mixing import valley_depths
from dibc_mpi.report.points import Points
from dibc_mpi.report.profiles import Profiles, quantiles
from dibc_mpi.report.text import to_width
from dibc_mpi.results.leaves import Leaves, two_means

Term = tuple[int, str]  # a column, and what follows its title

_ROWS = 2000  # enough to rank the terms
_MOST_POSITIVE, _MOST_ADDED, _MOST_SIGNS, _MOST_RANGES = 4, 3, 5, 3  # to fit on a line
_APART = 2.0  # deviations between a column's low and high leaves; nearer, they are one mode
_USEFUL = 0.2  # a term must shut out this share of the rows that it is tried on
_PURE = 0.05  # and none is added once the other rows left are this share of the cluster's own
_RARE = 0.5  # a positive is named unasked if this share of the other rows lacks it
_LINEAGE_BONUS = 2.0  # to the worth of a term, since cells are known by these markers
_MOST_MIXED = 3
_NOISE = 2.0  # deviations above no signal, within which a median is background
_FEWEST_TO_POOL = 5  # columns, for their typical low level to be that of no signal
MIXED = " mixed"
_WORD_ORDER = {"+": 0, "hi": 0, "dim": 0, MIXED: 1, "lo": 2, "−": 2}


@dataclass(frozen=True)
class Cuts:
    """Where each column parts its low leaves from its high. They serve every level."""

    at: Floats  # NaN for a column with one mode
    has_negative: Array  # False if even the low leaves are bright, as with CD45 or scatter
    lineage: Floats  # each column's rank among the markers of lineages, or infinity
    zero: Floats  # where a cell with no signal lies
    deviation: Floats  # within a leaf

    @classmethod
    def of(
        cls, medians: Floats, size: Floats, deviation: Floats, lineage: Floats, transform: Transform
    ) -> "Cuts":
        """Otsu's split of the leaves' medians. Roots of sizes give rare leaves a say."""
        low, high = two_means(medians, size)
        at = np.where(high - low > _APART * deviation, (low + high) / 2, np.nan)
        zero = _no_signal(transform, low)
        has_negative = low - zero < np.maximum((high - zero) / 2, _NOISE * deviation)
        # With no negatives, a lineage's marker shows only its background.
        return cls(at, has_negative, np.where(has_negative, lineage, np.inf), zero, deviation)

    def is_background(self, medians: Floats) -> Array:
        return medians <= self.zero + _NOISE * self.deviation


def _no_signal(transform: Transform, low: Floats) -> Floats:
    """Values that came transformed may have it anywhere, but most markers' low leaves show it."""
    is_known = np.isin(transform.names, ["asinh", "logicle"])
    others = low[~is_known]
    typical = max(float(np.median(others)), 0.0) if len(others) >= _FEWEST_TO_POOL else 0.0
    return np.where(is_known, transform.apply(np.zeros((1, len(low))))[0], typical)


def describe(
    members: Array, groups: Profiles, points: Points, leaves: Leaves, cuts: Cuts | None
) -> list[list[Term]]:
    """For each group of leaves. With no cuts, by ranges."""
    if cuts:
        depths = valley_depths(members, points, cuts.deviation, cuts.zero + cuts.deviation)
    points = points.thinned(_ROWS)
    say = np.sqrt(leaves.size)
    weight = say[points.leaf] / np.bincount(points.leaf)[points.leaf]
    found = []
    for group, member in enumerate(members):
        outside = ~member[points.leaf]
        others = _Others(points.values[outside], weight[outside], _PURE * say[member].sum())
        own = groups.of(group)
        found.append(_signs(own, depths[group], others, cuts) if cuts else _ranges(own, others))
    return found


@dataclass
class _Others:
    """The rows of other clusters that the terms so far let through."""

    values: Floats
    weight: Floats
    few: float

    @property
    def matter(self) -> bool:
        return bool(self.weight.sum() > self.few)

    def shut_out(self, low: Floats, high: Floats) -> Floats:
        """The share of them outside each column's range."""
        outside = (self.values < low) | (self.values > high)
        return self.weight @ outside / max(self.weight.sum(), 1e-300)

    def narrow(self, column: int, low: Floats, high: Floats) -> None:
        values = self.values[:, column]
        inside = ~((values < low[column]) | (values > high[column]))  # a gap passes
        self.values, self.weight = self.values[inside], self.weight[inside]

    def gate(self, low: Floats, high: Floats, most: int, bonus: Floats | float = 1.0) -> list[int]:
        """Up to so many columns, the most telling first."""
        chosen: list[int] = []
        while len(chosen) < most and self.matter:
            gain = self.shut_out(low, high)
            if gain.max() < _USEFUL:
                break
            chosen.append(int((gain * bonus * (gain >= _USEFUL)).argmax()))
            self.narrow(chosen[-1], low, high)
        return chosen


def _signs(own: Profiles, depths: Floats, others: _Others, cuts: Cuts) -> list[Term]:
    """A sign needs one mode, and three quarters of the cluster's rows on one side of the cut."""
    is_pure, is_background = depths == 0, cuts.is_background(own.median)
    positive = (own.p25 > cuts.at) & is_pure & ~is_background
    negative = (own.p75 < cuts.at) & is_pure
    low, high = np.where(positive, cuts.at, -np.inf), np.where(negative, cuts.at, np.inf)
    # Cells are known by what they have, so positives come first, even where one implies another.
    rarity = others.shut_out(low, np.full_like(high, np.inf))
    is_lineage = np.isfinite(cuts.lineage)
    bonus = np.where(is_lineage, _LINEAGE_BONUS, 1.0)
    worth = bonus * rarity * (own.median - np.nan_to_num(cuts.at))
    telling = rarity >= np.where(is_lineage, _USEFUL / 2, _RARE)
    chosen = [int(j) for j in np.argsort(-worth, kind="stable") if telling[j]][:_MOST_POSITIVE]
    dim = [] if chosen else _brightest(own, is_pure & ~is_background, cuts)
    for j in chosen:
        others.narrow(j, low, high)
    chosen += others.gate(low, high, min(_MOST_SIGNS - len(chosen), _MOST_ADDED), bonus)
    signs = [["lo", "hi"], ["−", "+"]]
    terms = dict.fromkeys(dim, "dim")
    has_negative = cuts.has_negative | is_background
    terms |= {j: signs[int(has_negative[j])][int(positive[j])] for j in chosen}
    if others.matter:
        terms.update(_against_lookalikes(own, is_pure, others, cuts))
    deepest = np.argsort(-bonus * depths, kind="stable")[:_MOST_MIXED]
    terms |= {int(j): MIXED for j in deepest if depths[j]}
    return sorted(terms.items(), key=lambda term: (_WORD_ORDER[term[1]], cuts.lineage[term[0]]))


def _brightest(own: Profiles, allowed: Array, cuts: Cuts) -> list[int]:
    """The marker, if any, that most clearly has half of the rows above its cut, but no sign."""
    partly = (own.p25 <= cuts.at) & (own.median > cuts.at) & cuts.has_negative & allowed
    return [int(np.where(partly, own.median - cuts.at, 0).argmax())] if partly.any() else []


def _against_lookalikes(own: Profiles, is_pure: Array, others: _Others, cuts: Cuts) -> list[Term]:
    """Where signs do not suffice: the column whose middle half is farthest from the others'."""
    rest, is_background = (
        Profiles(*quantiles(others.values, others.weight)),
        cuts.is_background(own.median),
    )
    brighter = np.where(is_background, 0, own.p25 - rest.p75)  # more background is still none
    gap = np.nan_to_num(np.maximum(brighter, rest.p25 - own.p75)) * is_pure
    j = int((gap / np.fmax(own.deviation + rest.deviation, 1e-100)).argmax())
    if gap[j] <= 0:
        return []
    if own.median[j] > rest.median[j]:
        return [(j, "dim" if own.p25[j] <= cuts.at[j] else "hi")]
    is_negative = is_background[j] or (own.p75[j] < cuts.at[j] and cuts.has_negative[j])
    return [(j, "−" if is_negative else "lo")]


def _ranges(own: Profiles, others: _Others) -> list[Term]:
    """A range holds the middle 80% of the cluster's rows."""
    terms = []
    for j in others.gate(own.p10, own.p90, _MOST_RANGES):
        width = own.p90[j] - own.p10[j]
        low, high = to_width((own.p10[j], own.p90[j]), 2 * width or abs(own.median[j]) / 10)
        terms.append((j, (f": {low} to {high}" if width else f": {low}").replace(" -", " −")))
    return terms
