"""The values that the default method gives to settings that were left out."""

DRAWS = 20  # the share of draws that has a cluster is then known to within 0.11
NEAREST_GROUPS = 8  # that Algorithm 1 scores an item against; it would never join the others
LEAST_BURN_IN = 10  # sweeps, which are all that a chain has after it takes up from a pilot's
SWEEPS_A_DRAW = 5  # that are kept, over all chains
STARS_BURN_IN, STARS_KEPT = 10, 100  # sweeps of a chain that starts at its mode
_MOST_FULL_COLUMNS = 8  # with more, correlations cost d² and the prior outweighs them
_BURN_IN_TERMS = 1200  # further sweeps times d²: in few columns surplus Gaussians empty, slowly
_BURN_IN_A_KEPT_SWEEP = 15  # at most
_PARAMETER_ENTRIES = 4000  # draws times d², which gives the paper's 1,000 in two columns


def covariance_form(d: int) -> str:
    return "cells" if d <= _MOST_FULL_COLUMNS else "diagonal"


def sampler_length(d: int, draws: int, burn_in: int | None = None) -> tuple[int, int]:
    """The sweeps of the burn-in, and those that a chain keeps for that many draws.

    In many columns a chain soon has the arrangement of Gaussians that it will keep to. So there the
    chains are short, which makes them many.
    """
    if burn_in is None:
        burn_in = LEAST_BURN_IN + _BURN_IN_TERMS // max(d, 2) ** 2
    return burn_in, max(draws, SWEEPS_A_DRAW, burn_in // _BURN_IN_A_KEPT_SWEEP)


def parameters_length(d: int, draws: int) -> tuple[int, int]:
    """Likewise for Algorithm 3. A chain that starts at an allocation's moments needs one step."""
    return draws, max(_PARAMETER_ENTRIES // max(d, 2) ** 2, draws)
