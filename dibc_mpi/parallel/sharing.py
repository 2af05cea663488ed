"""Sharing out work."""

from itertools import accumulate, pairwise


def share_out(count: int, workers: int) -> list[range]:
    """Split range(count) into contiguous runs, the longer ones first."""
    each, extra = divmod(count, workers)
    return runs_of([each + (worker < extra) for worker in range(workers)])


def runs_of(lengths: list[int]) -> list[range]:
    """One after the other, from 0."""
    return [range(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
