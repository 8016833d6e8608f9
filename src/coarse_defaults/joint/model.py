"""Several segments together: y_st = mu_s + c_t + a_s F_t + b_s e_t + u_st.

F is a shared AR(1) with shocks of unit size, e a shared shock of one period, and u each segment's own AR(1).
Each kind of parameter is normal about a mean that the segments share, so thin ones borrow from the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from coarse_defaults.base import Floats

# For each kind: the shared mean's prior mean and standard deviation, and the segments' spread about it.
# They are wide about the paper's Table II, whose shock is 0.07 and whose logit of phi is 2.8.
SEGMENT_PRIORS = {
    "a": (0.0, 0.05, 0.03),
    "b": (0.0, 0.05, 0.04),
    "logit_phi": (2.3, 1.0, 0.8),
    "log_sigma": (-3.5, 1.0, 0.8),
}
SHARED_MEMORY = (2.9, 1.0)  # the prior mean and standard deviation of the logit of F's phi


class Joint(NamedTuple):
    """The parameters. Any leading axes are draws."""

    a: Floats  # (segment,)
    b: Floats  # (segment,)
    phi: Floats  # (state,): of each own path, then of F, then of e, which is 0
    sigma: Floats  # (state,): the size of their shocks, which is 1 for F and e
    scales: Floats  # of the calendar's groups, as multiples of their medians


def joint_parameters(point: Floats, segments: int) -> Joint:
    """A point lists each kind of `SEGMENT_PRIORS`, the logit of F's phi, and the logs of the scales."""
    a, b, logit_phi, log_sigma, shared, log_scales = np.split(
        point, [*segments * np.arange(1, 5), 4 * segments + 1], axis=-1
    )
    ones = np.ones_like(shared)
    phi = np.concatenate([expit(logit_phi), expit(shared), 0 * ones], axis=-1)
    return Joint(a, b, phi, np.concatenate([np.exp(log_sigma), ones, ones], axis=-1), np.exp(log_scales))


def joint_prior(segments: int, scales: int, step: int) -> tuple[Floats, Floats]:
    """The mean and covariance of a point's normal prior, for periods of `step` months."""
    from scipy.linalg import block_diag  # slow to import

    means = [np.full(segments, mean) for mean, _, _ in SEGMENT_PRIORS.values()]
    wider = {"a": step, "b": step}  # a longer period gathers more of the shared shocks
    blocks = [
        wider.get(kind, 1) * shared**2 + own**2 * np.eye(segments)
        for kind, (_, shared, own) in SEGMENT_PRIORS.items()
    ]
    memory_mean, memory_sd = SHARED_MEMORY
    mean = np.concatenate([*means, [memory_mean], np.zeros(scales)])
    return mean, block_diag(*blocks, memory_sd**2, np.eye(scales))


def joint_parts(theta: Joint, states: Floats) -> dict[str, Floats]:
    """The three moving parts of the probit, each as (..., period, segment). `states` are u, F and e."""
    return {
        "shared path": states[..., -2:-1] * theta.a[..., None, :],
        "shared shock": states[..., -1:] * theta.b[..., None, :],
        "own path": states[..., :-2],
    }
