"""The constants of `method: robust`. docs/robust.md has the rules that they are in.

Each is derived or empirical, and docs/constants.md has each empirical one moved down and up.
The histograms of kernels/valleys.py have two more, and `linking.min_rows` is the last.
"""

# ---- Subsets

# Derived: these have many divisors, so that most numbers of workers get equal shares.
SUBSET_COUNTS = (1, 2, 4, 6, 8, 12, 24, 48, 72, 120, 240, 480, 960)
RARE_SHARE = 0.001  # Empirical: the rarest population, tie or end of a range that is looked for.
AMPLE_ROWS = 8000  # Empirical: a subset's fewest rows, and a thinned group's.
AMPLE_ROWS_A_COLUMN = 800  # Empirical: likewise, over d.

# ---- Outliers and ties

TAIL_SHARE = 0.05  # Empirical: the rows at each end that lie outside the bulk.
STRAY_SUBSETS = 0.1  # Empirical: likewise the subsets. Stored checkpoints are scaled by both.
FENCE_SPANS = 3.0  # Derived: Tukey's factor for far outliers; here 11.5 deviations of a Gaussian.
UNEVEN_GRID = 2.0  # Empirical: the most that a step of a transformed grid exceeds the next by.
BEYOND_CHANCE = 30  # Empirical: rows on a grid may coincide this much more than by independence.
WIDEST_TIE = 1.0  # Empirical: standard deviations of its column, that a tie may be spread by.
PINNED_RECORDS = 10  # Empirical: the commonest records, which are spread and not counted as copies.

# ---- Micro-clusters

WIDEST_SPAN = 16.0  # Empirical: standard deviations, so that wild rows cannot hide a column.
ROWS_A_GAUSSIAN = 10  # Empirical: at least, beside one for each of its means and variances.
MOST_GAUSSIANS = 128  # Empirical: time grows in proportion.
MOST_IN_TWO_COLUMNS = 200  # Empirical: there they cost little, and clusters can be many.
FREE_COLUMNS = 2  # Empirical: up to this many, Gaussians take any shape and no lump is smoothed.
PRIOR_POWER = 2.7  # Empirical: the covariance prior weighs the further columns to this power.
PRIOR_ROWS = 3.0  # Empirical: the weight that it gains whenever the subsets double.
MOST_FULL_COLUMNS = 8  # Empirical: with more, the Gaussians are diagonal.
SMALL_VARIANCE = 0.2  # Empirical: of a micro-cluster's, under which a Gaussian has its own prior.

# ---- Chains

CHAINS = 5  # Empirical: the fewest over all subsets, and the pilots that share their burn-in.
DRAWS = 20  # Derived: the share of draws that has a cluster is then known to within 0.11.
BURN_IN_COLUMNS = 600  # Empirical: sweeps times d. In few columns surplus Gaussians empty slowly.
SETTLING_SWEEPS = 10  # Empirical: after a warm start, or after seed components are added.
POOLED_SWEEPS = 2  # Empirical: over all rows, for each refined draw.
PARAMETER_ENTRIES = 4000  # Derived: draws times d², which gives the paper's 1,000 in two columns.
SIMPLE_DRAWS = 60  # Derived: 2.5% of them is over one draw, so a 95% interval has ends.

# ---- New groups in Algorithm 1

NEW_GROUP_DISTANCE = 2.5  # Empirical: standard deviations from an item to the nearest group.

# ---- Valleys. Separation is the distance of two means over the sum of their spreads.

TAIL_DEGREES = 1.0  # Empirical: one population may have the tails of Student's t with this many.
NEIGHBOURS = 8  # Empirical: the Gaussians that each may join, and the groups that an item may.
WINDOW = 1.75  # Empirical: in separation, over d. Along a curve, the next Gaussian is at √3.
WINDOW_SHARE = 0.5  # Empirical: of the mean size of a group's Gaussians, its side's fewest rows.
LUMP_SMOOTHING = 1.5  # Empirical: a kernel's variance over a micro-cluster's, over log(d / 2).
LEAST_BANDWIDTH = 0.1  # Empirical: of the distance between the two sides' means.
WIDEST_BANDWIDTH = 0.1  # Empirical: of a column's span, as a histogram of ten bars has.
LUMP_DEPTH = 0.25  # Empirical: nats that one population may fall short by, along a single column.
CORNER_DEPTH = 0.8  # Empirical: likewise at a curve's corner, times the effective dimension.

# ---- Overdensities

SHELLS = 8  # Empirical: these reach eleven times as far as a Gaussian's own rows.
SHELL_STEP = 1.5  # Empirical: the ratio of their radii, and how much narrower and denser a core is.
SEARCH_MARGIN = 4.0  # Empirical: standard errors, where many things are tested. 1 in 30,000.
PICK_UP_MARGIN = 1.5  # Empirical: likewise on the rows within each radius, which share their noise.
LEAST_CONTRAST = 1.15  # Empirical: nats, times d. The pole of χ² in one column gives 0.7.
GRIDS = 48  # Empirical: time grows in proportion.
MOST_SEEDS = 24  # Empirical: the boxes that become seed components.
GROWTH = 4  # Empirical: a further search's seeds, for each overdensity that the last confirmed.
MOST_COMPONENTS = 8000  # Derived: that searches may lead to. A table of their pairs is 0.5 GB.
BUCKET_BITS = 18  # Derived: a grid's table is then a message of 2 MB at most.

# ---- The tree. These set units and sizes, and the standard level hardly depends on them.

DEEP_VALLEY = 4.0  # Derived: a valley of 98%, which groups with no border are given.
FINER = 0.25  # Derived: stored trees' unit. The level falls by this as the resolution doubles.
COARSER = 0.5  # Derived: likewise, it rises by this as the resolution halves.
SHORTLIST = 6  # Derived: the width of a stored result's likeliest leaves for each row.
