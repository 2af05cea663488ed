"""The values that the default method gives to settings that were left out."""

DRAWS = 20  # the share of draws that has a cluster is then known to within 0.11
NEAREST_GROUPS = 8  # that Algorithm 1 scores an item against; it would never join the others
OWN_BURN_IN = 10  # the sweeps of a subset's chain after it takes up from a pilot's
STARS_BURN_IN, STARS_KEPT = 10, 100  # sweeps of a chain that starts at its mode
_MOST_FULL_COLUMNS = 8  # with more, correlations cost d² and the prior outweighs them
_LEAST_SWEEPS = 20  # of the burn-in, and of those kept: enough to tell whether a chain drifts
_BURN_IN_COLUMNS = 600  # further sweeps times d: in few columns surplus Gaussians empty slowly
_PARAMETER_ENTRIES = 4000  # draws times d², which gives the paper's 1,000 in two columns


def covariance_form(d: int) -> str:
    return "cells" if d <= _MOST_FULL_COLUMNS else "diagonal"


def sampler_length(d: int, draws: int) -> tuple[int, int]:
    """The sweeps of the burn-in, and those that are kept."""
    return _LEAST_SWEEPS + _BURN_IN_COLUMNS // d, max(draws, _LEAST_SWEEPS)


def parameters_length(d: int, draws: int) -> tuple[int, int]:
    """Likewise for Algorithm 3. A chain that starts at an allocation's moments needs one step."""
    return draws, max(_PARAMETER_ENTRIES // max(d, 2) ** 2, draws)
