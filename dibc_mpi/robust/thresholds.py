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
EQUAL_GAPS = 1e-3  # |log| ratio of neighbouring gaps, which random values meet once in 2,000
EVEN_GAPS = 0.3  # |log| ratio of neighbouring gaps: 0 on a grid, and 1.1 among random values
BEYOND_CHANCE = 30  # clusters make rows on a grid coincide more often than their columns suggest

# ---- Micro-clusters

SPAN_QUANTILES = (0.001, 0.999)  # a population of one row in a thousand still counts
SPAN_LIMITS = (2.0, 16.0)  # standard deviations: two equal points span 2, and wild rows far more
ROWS_A_GAUSSIAN = 10  # at least, and two more for each column
MOST_GAUSSIANS = 128  # three or more for each of 40 populations; time grows in proportion
MOST_IN_TWO_COLUMNS = 200  # where they cost little and clusters can be many
MOST_IN_ONE_COLUMN = 28  # twice as fine as a side of those
# The prior's weight, times (d - 2)³. The more columns, the more ways a Gaussian has to spend its
# shape on noise. Chosen on real sets: a firmer prior cuts shapes in few columns.
PRIOR_ROWS = 0.6
ROWS_A_SUBSET = 3.0
# It grows with the subsets too, up to this many. A subset must not trade small clusters for one
# wide Gaussian, since it holds only its share of the evidence for them.
FIRMEST_SUBSETS = 10
# With more, the prior outweighs the rows, so that correlations would cost d² and say little.
MOST_FULL_COLUMNS = 8
SMALL_VARIANCE = 1 / 3  # of a micro-cluster's, in most columns: no ordinary one is this small
BETWEEN_SHARE = 0.5  # φ_B: the paper gives no value, and this is even-handed

# ---- The pilot and the chains

PILOTS = 4  # subsets
SPARE_GAUSSIANS = 4  # for what a subset has and its pilot lacked
STRAY_SHARE = 0.002  # of a subset's rows, which start them: a pilot has 16 rows of anything larger
OWN_BURN_IN = 10  # sweeps after a warm start, in which a subset forgets the pilot's rows
FEWEST_GAUSSIANS = 40
LLOYD_STEPS = 3  # of the k-means start, since each sweep is much like one more
# Sweeps of burn-in, times d. The more columns, the firmer the prior, and the nearer a chain starts
# to where it settles. With few columns, surplus Gaussians take some hundreds of sweeps to empty.
BURN_IN_COLUMNS = 1000
BURN_IN_LIMITS = (40, 300)
# Many subsets share a longer one. Each surplus Gaussian that it empties saves work in all of them.
SUBSETS_A_BURN_IN, MOST_BURN_INS = 40, 3
# Pooled sweeps, times the Gaussians and d. Many narrow ones need only their edges redrawn. A few
# wide ones overlap, so they settle slowly, and their sweeps cost little.
POOLED_WORK = 650
POOLED_LIMITS = (2, 10)
DRAWS = 20  # the share that has a cluster is then known to within 0.11
PARAMETER_BURN_IN = 3  # steps for each allocation: a chain started at its moments needs no more
PARAMETER_ENTRIES = 4000  # parameter draws times d², which bounds the result's size
MOST_PARAMETER_DRAWS = 1000  # as in the paper
FEWEST_CHAINS = 5  # over all subsets: a chain keeps its Gaussians, so each is one vote on a border

# ---- Linking. Separation is the distance of two means over the sum of their spreads.

TAIL_DEGREES = 2.0  # one population may have the tails of Student's t with this many
NEIGHBOURS = 8  # of each Gaussian, that it may join
WINDOW = 1.75  # in separation, times d: along a curve, the next Gaussian is at √3
WINDOW_SHARE = 0.5  # of the mean size of a group's Gaussians: the fewest rows on its side
SMOOTHING = 0.5  # the kernel's variance over a micro-cluster's
LUMP_SMOOTHING = 0.7  # likewise along a single column, times √d - 1
LEAST_BANDWIDTH = 0.1  # of the distance between the two sides' means
WIDEST_BANDWIDTH = 0.1  # of a column's span, as a histogram of ten bars has
# Nats that one population may fall short by: the first, and the second over the
# effective dimension. A right-angled corner in a plane projects to a valley of up to 0.33.
LEAST_DEPTH, CURVE_DEPTH = 0.15, 0.3
# Standard errors that chance is allowed: the first, and the second over the effective dimension.
VALLEY_MARGIN, CURVE_MARGIN = 1.0, 1.2

# ---- Overdensities

NARROWER = 1.3  # than the Gaussian that it lies in, for a group to be tested across shells
SHELLS, SHELL_STEP = 8, 1.5  # so the last reaches eleven times as far as a Gaussian's own rows
SEARCH_MARGIN = 4.5  # standard errors, for boxes and shells: chance gives it once in 300,000
LEAST_CONTRAST = 1.25  # nats: the pole of χ² with one degree of freedom gives 1.22
GRIDS = 96
BOX_ROWS = 30.0  # that a typical row expects in its box, on the coarsest grid
BOX_ASPECT = 5.0  # a box's side is up to this factor longer or shorter than a typical Gaussian's
MOST_SEEDS = 24
TRIAL_SWEEPS = 10  # in which a seed grows to its overdensity, or empties

# ---- One Gaussian for each cluster

SIMPLE_BURN_IN = 20  # sweeps: for two Gaussians 3 apart, a bias then falls to a three-hundredth
SIMPLE_DRAWS = 60
SIMPLE_SLACK = 10.0  # nats: the noise in the difference of two draws' log likelihoods
SIMPLE_DRIFT = 1.5  # the factor by which a cluster's rows may change, and it be the same cluster

# ---- The tree

LEAST_SUPPORT = 0.5  # the share of the draws that must have a cluster
DEEP_VALLEY = 4.0  # a valley of 98%; also that between groups with no border
FINER = 0.25  # the level falls by this much as the resolution doubles
COARSER = 0.5  # and rises by this much as it halves
SHORTLIST = 6  # leaves that are stored for each row; the others hardly ever change its label

# ---- New groups

NEAREST_GROUPS = 8  # that Algorithm 1 scores an item against: its own, and those around it
FOUNDING_DISTANCE = 2.5  # standard deviations, at which two like Gaussians have two modes
# The share of the tolerance at which an item looks for a better group. The closest mean cannot tell
# concentric Gaussians apart, and pooling them would blur both.
POOR_FIT = 0.2
# Of a subset's rows. A heavier item is a whole population, and the tolerance falls
# in proportion: two such items must not both vanish into one wide group.
HEAVY_ITEM = 0.05
SPARE_GROUPS = 64  # the least room for new groups in a draw

# ---- Typical candidates

FEWEST_CANDIDATES = 5  # so that Algorithm 2 always has a choice
