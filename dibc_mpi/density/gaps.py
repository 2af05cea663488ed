"""The plain gaps in one worker's rows, from the top: cut at the deepest, and go on in each part.

A gap is sought along the columns, and then along the directions in which the rows are least
Gaussian (projection pursuit). Those are chosen on half of the rows, and tested on the rest.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.jit import inlined, kernel
from dibc_mpi.model.quantiles import column_ends

BINS = 128
_BANDWIDTHS = (1, 2, 4, 8)  # in bins
# The margin's square is this, and that for each factor of e in the places where chance could dip.
# Flat lines, which are the worst case, then show a valley under one time in twenty.
_LEAST_MARGIN, _MARGIN_GROWTH = 3.0, 1.2
VALLEY_HEIGHT = 0.75  # of the lower peak, at most
_GAP_HEIGHT = 0.25  # likewise, for a plain one
_STRAY_SHARE = 0.001  # of the rows, at each end of a line
_WINDOWS = 8  # into which a line is cut for a closer look
MOST_PARTS = 200
_FEWEST_ROWS = 16  # that can show a gap
_CHOOSING_ROWS = 4000
_PURSUIT_STEPS, _SHARPENING_STEPS, _SHARPENED = 12, 4, 6


class Valleys(NamedTuple):
    """The deepest of each histogram. Places are in bins, from the first one's lower edge."""

    depth: Floats  # over 0 if it is both low enough, and beyond chance
    dip: Floats  # the log of the lower peak over the valley, as counted
    places: Floats  # three each: of the peak below, the valley, and the peak above


class Part(NamedTuple):
    rows: Integers
    cuts: list[tuple[Floats, bool]]  # from the top: each one's normal, and the side that it is on


def deepest_valleys(histograms: Floats, height: float, strictness: float = 0.0) -> Valleys:
    """A valley is at most `height` times the lower of the highest counts on its two sides.

    `histograms` is (sets of rows, lines, BINS). Some dip must be left when the counts are moved
    against it by a margin, which grows with the lines, and the kernels that the rows could fill
    (Dümbgen and Spokoiny 2001). `strictness` moves them for both bounds, but never lets chance in.
    """
    (kernels, places), shape = _kernels(), histograms.shape[:2]
    histograms = histograms.reshape(-1, BINS)
    # This root of a Poisson count has a standard error of 1/2 (Anscombe 1948).
    root = np.sqrt(histograms.astype(np.float32) @ kernels + 3 / 8).reshape(-1, *places.shape)
    rows = histograms.sum(axis=1, dtype=float)
    depth, dip, at = np.empty(len(root)), np.empty(len(root)), np.empty((len(root), 3))
    _find_deepest(root, places, rows, shape[1], height, float(strictness), Valleys(depth, dip, at))
    return Valleys(depth.reshape(shape), dip.reshape(shape), at.reshape(*shape, 3))


@kernel
def _find_deepest(
    root: Singles,
    places: Floats,
    rows: Floats,
    lines: int,
    height: float,
    strictness: float,
    out: Valleys,
) -> None:
    """`root` is (histograms, bandwidths, places)."""
    points = root.shape[2]
    above = np.empty(points, np.int64)  # the highest point from each on
    for v in range(len(root)):
        best = -math.inf
        for w in range(root.shape[1]):
            own, highest = root[v, w], points - 1
            for at in range(points - 1, -1, -1):
                above[at] = highest = at if own[at] >= own[highest] else highest
            chances = math.log(lines * (math.e + rows[v] / max(own[highest] ** 2, 1.0)))
            margin = max(strictness, 0.0) + math.sqrt(_LEAST_MARGIN + _MARGIN_GROWTH * chances)
            below = 0
            for at in range(points):
                below = at if own[at] > own[below] else below
                peak = min(own[below], own[above[at]])
                if at and peak == own[at]:  # on a slope
                    continue
                lowness = min(
                    _ratio(peak, own[at], strictness) * math.sqrt(height),
                    _ratio(peak, own[at], margin),
                )
                if lowness > best:
                    best, out.dip[v] = lowness, 2 * math.log(max(peak, 1.0) / max(own[at], 1.0))
                    for k, point in enumerate((below, at, above[at])):
                        out.places[v, k] = places[w, point]
        out.depth[v] = 2 * math.log(best)


@inlined
def _ratio(peak: float, valley: float, moved: float) -> float:
    """Of two roots, each moved towards the other by that many standard errors."""
    return max(peak - moved / 2, 1e-3) / max(valley + moved / 2, 1e-3)


@cache
def _kernels() -> tuple[Array, Floats]:
    """Gaussian ones, under which a smoothed count's variance is its mean; and their places."""
    places = np.tile(np.arange(1.0, BINS, 2), (len(_BANDWIDTHS), 1))
    offsets = (np.arange(BINS)[:, None, None] + 0.5 - places) / np.array(_BANDWIDTHS)[:, None]
    kernels = math.sqrt(2) * np.exp(-0.5 * offsets**2) * (np.abs(offsets) < 6)
    return kernels.reshape(BINS, -1).astype(np.float32), places


def plain_parts(rng: np.random.Generator, table: Floats, copies: float = 1.0) -> list[Part]:
    """`copies` are those of a typical row, which are no further evidence."""
    waiting, parts = [Part(rng.permutation(len(table)), [])], list[Part]()
    while waiting:
        part = waiting.pop(0)
        may_cut = len(part.rows) >= _FEWEST_ROWS and len(parts + waiting) + 2 <= MOST_PARTS
        earlier = np.reshape([normal for normal, _ in part.cuts], (-1, table.shape[1])).T
        if not may_cut or (cut := _plain_cut(table[part.rows], earlier, copies)) is None:
            parts.append(part)
            continue
        normal, place = cut
        above = table[part.rows] @ normal > place
        waiting += [Part(part.rows[above == s], [*part.cuts, (normal, s)]) for s in (False, True)]
    return parts


def _plain_cut(table: Floats, earlier: Floats, copies: float) -> tuple[Floats, float] | None:
    """Its normal, and its place along that. The rows are in random order."""
    n, d = table.shape
    if gap := _deepest_gap(table, copies):
        return np.eye(d)[gap[0]], gap[1]
    choosing = min(n // 2, _CHOOSING_ROWS)
    if d == 1 or choosing < 2 + d:
        return None
    normals = pursue(table[:choosing], earlier)
    gap = _deepest_gap(table[choosing:] @ normals, copies)
    return (normals[:, gap[0]], gap[1]) if gap else None


def _deepest_gap(lines: Floats, copies: float) -> tuple[int, float] | None:
    """Of the columns of `lines`: which has it, and where. Many groups need a closer look."""
    for windows in (1, _WINDOWS) if len(lines) >= _WINDOWS * BINS else (1,):
        counts, low, width = column_histograms(lines, windows * BINS)
        depth, _, places = deepest_valleys(counts.reshape(1, -1, BINS) / copies, _GAP_HEIGHT)
        if depth.max() > 0:
            j, window = divmod(best := int(depth.argmax()), windows)
            return j, low[j] + width[j] * (window * BINS + places[0, best, 1])
    return None


def column_histograms(table: Floats, bins: int = BINS) -> tuple[Integers, Floats, Floats]:
    """(d, bins) counts, with each column's first edge and its bins' width."""
    low, high = column_ends(table, _STRAY_SHARE)
    width = np.maximum(high - low, 1e-30) / (bins - 2)
    place = np.clip((table - low) / width + 2, 0, bins + 1).astype(np.int64)
    place += np.arange(table.shape[1]) * (bins + 2)
    counts = np.bincount(place.ravel(), minlength=table.shape[1] * (bins + 2))
    return counts.reshape(-1, bins + 2)[:, 1:-1], low - width, width


def pursue(table: Floats, hints: Floats) -> Floats:
    """(d, ·): the `hints`, the principal axes, and directions that are far from Gaussian.

    Those come from FastICA (Hyvärinen 1999), once for a flat or two-peaked line and once for a
    lopsided one. Neither depends on how the columns are mixed.
    """
    table = table - table.mean(axis=0)
    variance, axes = np.linalg.eigh(table.T @ table / len(table))
    whitening = (axes / np.sqrt(np.maximum(variance, 1e-12 * variance[-1] + 1e-30)))[:, ::-1]
    white = (table @ whitening).astype(np.float32)
    flat = lopsided = start = np.eye(white.shape[1], dtype=np.float32)
    for _ in range(_PURSUIT_STEPS):
        bent = np.tanh(white @ flat)
        slope = len(white) - np.einsum("ij,ij->j", bent, bent)
        flat = np.linalg.qr(white.T @ bent - slope * flat)[0]
        lopsided = np.linalg.qr(white.T @ np.minimum((white @ lopsided) ** 2, 16))[0]
    hints = np.linalg.solve(whitening, hints)
    found = np.hstack([hints / np.linalg.norm(hints, axis=0), start, flat, lopsided])
    least_entropy = np.argsort(_entropies(white @ found), kind="stable")[:_SHARPENED]
    return whitening @ np.hstack([found, _sharpened(white, found[:, least_entropy])])


def _entropies(lines: Floats) -> Floats:
    counts, _, width = column_histograms(lines)
    shares = counts.reshape(len(counts), -1, 2).sum(axis=2) / len(lines)
    return np.log(width) - (shares * np.log(np.maximum(shares, 1e-30))).sum(axis=1)


def _sharpened(white: Floats, directions: Floats) -> Floats:
    """Newton's steps on each line's own entropy (Hastie and Tibshirani 2002, "Independent
    components analysis through product density estimation"). A line of many groups needs them.
    """
    offsets = np.subtract.outer(np.arange(BINS), np.arange(BINS)) / 2
    kernel, each = np.exp(-0.5 * offsets**2), np.arange(directions.shape[1])
    for _ in range(_SHARPENING_STEPS):
        lines = white @ directions
        counts, low, width = column_histograms(lines)
        score = np.gradient(np.log(counts @ kernel + 1), axis=1) / width[:, None]
        slope = (counts * np.gradient(score, axis=1)).sum(axis=1) / width
        bins = np.clip((lines - low) / width, 0, BINS - 1).astype(np.int64)
        directions = white.T @ score[each, bins] - slope * directions
        directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-30)
    return directions
