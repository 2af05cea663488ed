"""Names for clusters, and comparisons between samples: from a result, with no MPI."""

FDR = 0.05  # for counting findings
RELATIVE = (
    "Shares are relative: when one population grows, the shares of all others fall, though their "
    "numbers need not."
)
