"""Every constant of `method: robust`, with its reason. docs/robust.md has the rules."""

# ---- Subsets

# Counts with many divisors, so that most numbers of workers get equal shares. The last one bounds
# the master's work and memory whatever N is.
SUBSET_COUNTS = (1, 2, 4, 6, 8, 12, 24, 48, 72, 120, 240, 480, 960)
AMPLE_ROWS = 8000  # show a population of one row in a thousand
AMPLE_ROWS_A_COLUMN = 800  # 20 d rows for each of 40 Gaussians

# ---- Outliers

BULK_QUANTILES = (0.05, 0.95)
FENCE_SPANS = 3.0  # 11.5 standard deviations for a Gaussian: no ordinary tail reaches it

# ---- Ties

HEAVY_SHARE = 1 / 500  # a tie of fewer rows than this cannot hold a Gaussian of its own
HEAVY_ROWS = 4
FEW_LEVELS = 20
EVEN_GAPS = 0.3  # |log| ratio of neighbouring gaps: 0 on a grid, and 1.1 among random values
BEYOND_CHANCE = 30  # clusters make rows on a grid coincide more often than their columns suggest

# ---- New groups

FOUNDING_DISTANCE = 2.5  # standard deviations, at which two like Gaussians have two modes
# The share of the tolerance at which an item looks for a better group. The closest mean cannot tell
# concentric Gaussians apart, and pooling them would blur both.
POOR_FIT = 0.2
SPARE_GROUPS = 64  # the least room for new groups in a draw

# ---- Typical candidates

FEWEST_CANDIDATES = 5  # so that Algorithm 2 always has a choice
