"""Dropping the Gaussians that add less to the log likelihood than they have parameters (AIC).

Those are chance clumps, and what is left of wide ones whose rows have gone to new ones. Sweeps
would take very long to empty them.
"""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.labelling import Grouping
from dibc_mpi.model.classifier import Classifier, Wanted
from dibc_mpi.model.moments import packed_size
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.thresholds import SHORTLIST
from dibc_mpi.stages.additions.pooled_chain import PooledChain
from dibc_mpi.stages.context import Context, Design


def drop_idle_gaussians(context: Context, chain: PooledChain, design: Design) -> Floats:
    """On every rank: the chain's totals, and what each Gaussian that stays gains for a parameter.

    One whose shares of the rows are r gains Σ -log(1 - r), less the rows of its weight.
    """
    team, micro, own = context.team, design.micro_clusters, np.arange(len(chain.origin))
    assert micro
    mixture = team.on_master(
        lambda: Gaussians.from_moments(chain.totals / design.copies, micro).mixture
    )
    classifier = Classifier(mixture, Grouping(own, own, np.ones(len(own))))
    # Of -log(1 - r) - r, to which only large shares add much.
    sums = np.zeros((len(chain.subsets), len(own)))
    for subset, mine in zip(chain.subsets, sums, strict=True):
        ranking = classifier.label(subset.rows, subset.errors, Wanted(clusters=SHORTLIST)).clusters
        share = np.minimum(ranking.probabilities.ravel(), 1 - 1e-6)
        mine[:] = np.bincount(ranking.which.ravel(), -np.log1p(-share) - share, len(own))
    chain.totals, by_origin = team.share(chain.totals), np.zeros(chain.origin.max() + 1)
    by_origin[chain.origin] = team.reduce_statistics(sums) - chain.totals[:, 0]
    chain.sweep()  # the rows that it gives each are Σ r, but for noise
    by_origin[chain.origin] += chain.totals[:, 0]
    parameters = 1 + 2 * design.d if micro.diagonal else packed_size(design.d)
    gains = team.share(by_origin / design.copies / parameters)
    earns = gains[chain.origin] > 1
    chain.keep(earns | (chain.known_class >= 0) | (not earns.any()))
    chain.sweep()
    chain.totals = team.share(chain.totals)
    return gains[chain.origin]
