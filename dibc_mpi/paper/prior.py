"""The prior of Malsiner-Walli, Frühwirth-Schnatter and Grün, elicited from all the data."""

import math

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.model.scaling import VARIANCE_FLOOR


def elicit_prior(
    covariance: Floats,
    midpoint: Floats,
    *,
    phi_b: float = 0.5,
    phi_w: float = 0.1,
    e0: float = 0.001,
    d0: float | None = None,
    c0: float | None = None,
    g0: float | None = None,
    nu: float = 10.0,
    centre_spread: float = 10.0,
) -> Prior:
    """Share the data's variance among clusters (φ_B), subcomponent means (φ_W) and the rest."""
    d = len(midpoint)
    variance = np.diag(covariance)
    c0 = d + 4.0 if c0 is None else c0
    g0 = float(d) if g0 is None else g0
    centre_covariance = centre_spread * (covariance + VARIANCE_FLOOR * np.eye(d))
    return Prior(
        e0=float(e0),
        d0=float(math.ceil(d * (d + 3) / 4 + 1) + 2 if d0 is None else d0),
        c0=float(c0),
        g0=float(g0),
        nu=float(nu),
        G0=g0 / ((c0 - d - 1) * (1 - phi_w) * (1 - phi_b) * variance),
        B0=phi_w * (1 - phi_b) * variance,
        m0=np.array(midpoint, dtype=np.float64),
        M0_inverse=np.ascontiguousarray(np.linalg.inv(centre_covariance)),
        variance_floor=VARIANCE_FLOOR,
    )
