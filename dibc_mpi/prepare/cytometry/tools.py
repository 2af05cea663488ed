"""The channels that cytometrists' programs add to a file."""

import re

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns.derived import CLUSTERS, FLAG
from dibc_mpi.prepare.columns.suspects import are_whole, split_words
from dibc_mpi.readers.sheet import Column

# Plug-ins add noise to their clusters' numbers, so that a plot shows them.
_JITTERED = re.compile(r"\b(flow ?som|pheno ?graph|x ?shift|cluster ?x|flow ?means)")
_CLUSTERS = re.compile(r"(som|spade|parc|citrus)( ?(node|id|k)?\d*)")
_QUALITY = re.compile(r"remove from \w+|good ?vs ?bad|flow ?(ai|clean|cut)\b.*|peaco ?qc.*")


def added_by_a_tool(column: Column, values: Floats) -> str | None:
    """The reason to leave it out. `values` are finite."""
    names = list(map(split_words, column.spellings))
    if any(map(_QUALITY.fullmatch, names)):
        return FLAG
    is_numbered = any(map(_CLUSTERS.fullmatch, names)) and are_whole(values)
    return CLUSTERS if is_numbered or any(map(_JITTERED.search, names)) else None
