"""Ranges of rows: blocks, samples, and the parts that lie in each file."""

from collections.abc import Iterator, Sequence

BLOCK_VALUES = 2**20
_RUNS, _RUN_ROWS = 32, 512
_FEW_RUNS = 8


def blocks(start: int, stop: int, width: int = 1) -> Iterator[tuple[int, int]]:
    """Ranges of rows that each hold about BLOCK_VALUES values."""
    step = max(1, BLOCK_VALUES // max(1, width))
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def sampled_ranges(n_rows: int) -> list[range]:
    """Runs from all over a table. They depend on its length alone, not on its files or ranks."""
    if n_rows <= _RUNS * _RUN_ROWS:
        return [range(n_rows)]
    starts = [run * (n_rows - _RUN_ROWS) // (_RUNS - 1) for run in range(_RUNS)]
    return [range(start, start + _RUN_ROWS) for start in starts]


def spread_ranges(rows: range, most: int) -> list[range]:
    """Ranges with up to `most` rows together, from all over `rows`. They may have a step."""
    if len(rows) <= _FEW_RUNS * most:  # one long read costs less than several short ones
        return [rows[:: max(1, -(-len(rows) // most))]]
    length = most // _FEW_RUNS
    starts = [run * (len(rows) - length) // (_FEW_RUNS - 1) for run in range(_FEW_RUNS)]
    return [rows[start : start + length] for start in starts]


def overlaps(sizes: Sequence[int], start: int, stop: int) -> Iterator[tuple[int, int, int, int]]:
    """Each part that the rows touch: its number, its own range, and its shift into the output."""
    if not 0 <= start <= stop <= sum(sizes):
        raise IndexError(f"rows {start} to {stop} are not within the {sum(sizes)} there are")
    offset = 0
    for part, size in enumerate(sizes):
        first, last = max(start - offset, 0), min(stop - offset, size)
        if first < last:
            yield part, first, last, offset - start
        offset += size
