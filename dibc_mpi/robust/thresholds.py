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

# ---- Cells

SPAN_QUANTILES = (0.001, 0.999)  # a population of one row in a thousand still counts
SPAN_LIMITS = (2.0, 16.0)  # standard deviations: two equal points span 2, and wild rows far more
ROWS_A_CELL = 10  # at least, and two more for each column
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
# With more, the prior outweighs a cell's rows, so that correlations would cost d² and say little.
MOST_FULL_COLUMNS = 8
BETWEEN_SHARE = 0.5  # φ_B, as in the paper

# ---- The pilot and the chains

PILOTS = 4  # subsets
SPARE_GAUSSIANS = 4  # for what a subset has and its pilot lacked
STRAY_SHARE = 0.002  # of a subset's rows, which start them: a pilot has 16 rows of anything larger
OWN_BURN_IN = 10  # sweeps after a head start, in which a subset forgets the pilot's rows
FEWEST_GAUSSIANS = 40
LLOYD_STEPS = 3  # of a start in cells, where each sweep is much like one more
# Sweeps of burn-in, times d. The more columns, the firmer the prior, and the nearer a chain starts
# to where it settles. With few columns, surplus Gaussians take some hundreds of sweeps to empty.
BURN_IN_COLUMNS = 1000
BURN_IN_LIMITS = (40, 300)
# Many subsets share a longer one. Each surplus Gaussian that it empties saves work in all of them.
SUBSETS_A_BURN_IN, MOST_BURN_INS = 40, 3
# Pooled sweeps, times the Gaussians and d. Many cells need only their edges redrawn. A few wide
# Gaussians overlap, so they settle slowly, and their sweeps cost little.
POOLED_WORK = 650
POOLED_LIMITS = (2, 10)
DRAWS = 20  # the share that has a cluster is then known to within 0.11
PARAMETER_BURN_IN = 3  # steps for each allocation: a chain started at its moments needs no more
PARAMETER_ENTRIES = 4000  # parameter draws times d², which bounds the result's size
MOST_PARAMETER_DRAWS = 1000  # as in the paper
FEWEST_CHAINS = 5  # over all subsets: a chain keeps its cells, so each is one vote on a border

# ---- Background

# Standard deviations along the line to what is covered, whatever d is, since gaps lie on lines. The
# ellipsoid that holds a Gaussian's rows widens with d, and takes in its mere neighbours.
COVER = 2.5
DENSER = 2.0  # what is covered outweighs the background at its own centre, beyond any ripple
BACKGROUND_SHARE = 0.25  # of all rows; a heavier Gaussian is a population's own body
SOLID_ROWS = 20  # fewer can seem dense by chance
APART = 2.0  # in separation: two like Gaussians with a valley of three quarters between them

# ---- Gaps. Separation is the distance of two means over the sum of their spreads.

STANDARD_LEVEL = 0.0  # any gap parts two clusters, since what chance allows is already off it
TAIL = 1 / 3  # 1 / (ν + 1): one population may have the tails of Student's t with ν = 2
# Standard errors, which come off both the counts that are compared. A border settles in the widest
# of many chance gaps, and one such gap severs a thread: 19 in 20 sparse ones stay whole with this.
# A body has many ways round it. Between them, the margin goes as the dimension's inverse square.
THREAD_MARGIN, BODY_MARGIN = 2.8, 1.0
BODY = 2.5  # the effective dimension of a body: more than any sheet has
WINDOWS = (0.05, 0.1, 0.2)  # standard deviations, with the two means 1 apart
# Of the cells' variance. The more columns, the likelier that one has a lump within a population,
# from its zeros or its transform.
BLUR_A_COLUMN, MOST_BLUR = 0.4, 2.4
# The most that a line across many columns needs, since they smooth each other's lumps. Between mere
# cells, whose borders follow the noise, it needs the whole blur.
SLANT_BLUR = 1.0
USUAL_SWELLING = 2.0  # cells of more variance than this times the typical get more blur, in step
HEIGHT_BLUR = 0.5  # of the cells' variance, so that a thin Gaussian does not pass for a dense one
NEAR = 3.0  # in separation: along a curve, the next Gaussian is at 1.7 and the one after at 3.4
# With many columns the cells of one population lie further apart, and the wide view has them all.
NEAR_A_COLUMN, WIDE_A_COLUMN = 0.1, 1.0
ROWS_IN_VIEW = 30  # with fewer, even an empty gap is within chance
# The sag that a right-angled corner makes on a line, however many rows it has. In one column it
# keeps whole a density with a pole, such as χ² with one degree of freedom.
THIN_SAG = 0.3
BEND = 0.1  # the sag that a curve makes by turning 50° within the wide view
# The fitted profile joins only what it clearly sees no gap in, and leaves the rest to the rows.
CLEARLY_FLAT = -0.3
CLEARLY_DEEP = 2.5  # a valley of 92%, which no ripple makes: the rows need not be asked
LEAST_MARGIN = 0.3  # keeps the sag of an empty gap finite
NEIGHBOURS = 8  # of each Gaussian
ROUNDS = 8  # each at least halves a chain of doubtful borders

# ---- Clumps

NARROWER = 2.5  # than a host, in a typical column: the Gaussians of a heavy tail step by about 2
KIN_WIDER = 1.6  # an overlapping Gaussian up to this much wider is a piece of the same thing
HOST_DEVIATIONS = 3.0  # of χ² above its mean: the ellipsoid that holds nearly all of a Gaussian
CLUMP_SHARE = 0.1  # of its hosts' rows; with more, it is the peak of one population
FAR_NARROWER = 12.0  # unless it is this much narrower than anything around it
RIM = 2.0  # of a clump's own deviations
CLUMP_MARGIN = 2.3  # standard errors, on a clump's rows and on those expected there
CONTRAST = 3.0  # times the density around it, beyond chance: more than any ripple
SMALL_VARIANCE = 1 / 3  # of a cell's, in a typical column: no ordinary cell is this small
TIGHT = 3.0  # the prior's variance is then at most this many times the Gaussian's own
FLATTEST = 30  # no column's variance counts as less than the typical one's over this
TIGHTEST = 1e-4  # of a cell's variance, so that tied rows cannot collapse a Gaussian
EXCESS = 8.0  # a box has 8 times its expected rows, or 8 where it expects one, once in 100,000
BUCKET_DEVIATIONS = 5  # of the other boxes in a bucket: chance reaches it once in a table
MOST_GRIDS = 8  # each twice as fine as the last
MOST_CLUMPS = 24  # that are tried
SAME_PLACE = 3.0  # standard deviations in a typical column
TRIAL_SWEEPS = 10  # in which a box grows to its clump, or dies

# ---- One Gaussian for each cluster

SIMPLE_BURN_IN = 20  # sweeps: for two Gaussians 3 apart, a bias then falls to a three-hundredth
SIMPLE_DRAWS = 60
SIMPLE_SLACK = 10.0  # nats: the noise in the difference of two draws' log likelihoods
SIMPLE_DRIFT = 1.5  # the factor by which a cluster's rows may change, and it be the same cluster

# ---- The tree

LEAST_SUPPORT = 0.5  # the share of the draws that must have a cluster
DEEP_GAP = 4.0  # a valley of 98%; deeper ones count for little more in an average
FINER = 0.25  # the level falls by this much as the resolution doubles
COARSER = 0.5  # and rises by this much as it halves
SHORTLIST = 6  # leaves that are stored for each row; the others hardly ever change its label

# ---- New groups

NEAREST_GROUPS = 8  # that Algorithm 1 scores an item against: its own, and those around it
FOUNDING_DISTANCE = 2.5  # standard deviations, at which two like Gaussians have two modes
# The share of the tolerance at which an item looks for a better group. The closest mean cannot tell
# concentric Gaussians apart, and pooling them would blur both.
POOR_FIT = 0.2
# Of a subset's rows. A heavier item is no mere cell but a whole population, and the tolerance falls
# in proportion: two such items must not both vanish into one wide group.
HEAVY_ITEM = 0.05
SPARE_GROUPS = 64  # the least room for new groups in a draw

# ---- Alignment

ALIGNMENT_ROWS = 3000  # of each sample: its shift is then known to a fiftieth of a deviation
ENDS = (0.01, 0.99)  # quantiles that hardly move when populations change in size
FINEST_CELL = 0.01  # of a column's span; finer ones would only fit noise
THINNEST_CELL = 0.5  # of a typical cell's variance
FADING_BLUR = tuple(0.7**step for step in range(2, 12))  # of a column's variance
STRETCH_GAIN = 0.0025  # nats a row and column: that of a scale of 5%, which splits no cluster
NOVEL_SHARE = 0.02  # of a sample's rows, that are at first taken to be of no known population
ALIGNMENT_PRIOR_ROWS = 10.0
MOST_STRETCH = 3.0  # beyond this a column was not stained, or is not the same measurement
CLEAR_GAIN = 0.1  # nats a row: several times the noise in the fit of ALIGNMENT_ROWS
SETTLED_GAIN = 1e-4  # likewise: the gain of a step of a seventieth of a deviation
ALIGNMENT_STEPS = 60

# ---- Typical candidates

FEWEST_CANDIDATES = 5  # so that Algorithm 2 always has a choice
