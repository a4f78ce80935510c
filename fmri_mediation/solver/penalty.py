"""The penalty of one pathway: Lemma 3.2, and the same minimum seen as a function of B alone.

For a given B, the best A is a soft threshold: A = S(mu, omega + lam |B|) / p, with mu = w1 z'M and
p = w1 z'z + 2 lam phi. Putting it back leaves a convex penalty on B, which we call the profile:

    h(B) = SLOPE |B| + INNER B^2 / 2 + (OUTER - INNER) max(|B| - KNOT, 0)^2 / 2

Past the knot A is zero. INNER is positive whenever lam is, even at phi = 1/2. Minimising over B under h
updates the pair (A, B) exactly, so descent cannot stall as it does in the paper's Figure 3.
"""

import math
from typing import NamedTuple

from fmri_mediation.arrays import Array
from fmri_mediation.solver.jit import compiled, inner

# Rows of a profile array, which has one column a mediator.
SLOPE, INNER, OUTER, KNOT = range(4)
# Rows of a terms array: w1 z'M, w1 z'z, and each mediator's share of lam and omega, and its phi.
MU, ZZ, LAM, OMEGA, PHI = range(5)
#: A gap under this share of the outcome's sum of squares is rounding error.
_ROUNDING = 2e-14


class Grid(NamedTuple):
    """The penalties of a path, falling. C is penalised by ``direct_share`` times lam."""

    terms: Array
    lams: Array
    omegas: Array
    direct_share: float


class Solutions(NamedTuple):
    """One entry for each point of a path. A row of ``coefs`` is [B, C]."""

    coefs: Array
    gaps: Array
    converged: Array
    steps: Array


@inner
def soft(value: float, threshold: float) -> float:
    """The soft threshold S of equation 3.12."""
    return math.copysign(max(abs(value) - threshold, 0.0), value)


@inner
def pair_update(lam: float, omega: float, phi1: float, phi2: float, mu1: float, mu2: float) -> tuple[float, float]:
    """Lemma 3.2: minimise lam|ab| + omega(|a| + |b|) + (phi1 a^2 + phi2 b^2)/2 - mu1 a - mu2 b.

    a and b take the signs of mu1 and mu2, which folds conditions 1 to 4 of Table 1 into one.
    """
    pull_a = max(abs(mu1) - omega, 0.0)
    pull_b = max(abs(mu2) - omega, 0.0)
    x = phi2 * pull_a - lam * pull_b
    y = phi1 * pull_b - lam * pull_a
    if y <= 0.0:
        a, b = pull_a / phi1, 0.0
    elif x <= 0.0:
        a, b = 0.0, pull_b / phi2
    else:
        determinant = phi1 * phi2 - lam * lam
        a, b = x / determinant, y / determinant
    return math.copysign(a, mu1), math.copysign(b, mu2)


@inner
def fill_profile(terms: Array, lam_scale: float, omega_scale: float, profile: Array) -> None:
    """Write the profile of every mediator at one point of a path."""
    for j in range(terms.shape[1]):
        lam = lam_scale * terms[LAM, j]
        omega = omega_scale * terms[OMEGA, j]
        ridge = 2.0 * lam * terms[PHI, j]
        p = terms[ZZ, j] + ridge
        pull = max(abs(terms[MU, j]) - omega, 0.0)
        profile[SLOPE, j] = omega + lam * pull / p
        profile[INNER, j] = ridge - lam * lam / p
        profile[OUTER, j] = ridge
        profile[KNOT, j] = pull / lam if lam > 0.0 else 0.0


@compiled
def fill_a(terms: Array, lams: Array, omegas: Array, b: Array, a: Array) -> None:
    """Write the A that goes with each B of a path, shape (L, K)."""
    for step in range(b.shape[0]):
        for j in range(b.shape[1]):
            lam = lams[step] * terms[LAM, j]
            threshold = omegas[step] * terms[OMEGA, j] + lam * abs(b[step, j])
            a[step, j] = soft(terms[MU, j], threshold) / (terms[ZZ, j] + 2.0 * lam * terms[PHI, j])


@inner
def best_b(pull: float, curvature: float, slope: float, inner: float, outer: float, knot: float) -> float:
    """The B that minimises curvature B^2 / 2 - pull B + h(B)."""
    excess = abs(pull) - slope
    if excess <= 0.0:
        return 0.0
    beyond = excess - (curvature + inner) * knot
    size = excess / (curvature + inner) if beyond <= 0.0 else knot + beyond / (curvature + outer)
    return math.copysign(size, pull)


@inner
def profile_value(b: float, slope: float, inner: float, outer: float, knot: float) -> float:
    """h(B)."""
    beyond = max(abs(b) - knot, 0.0)
    return slope * abs(b) + 0.5 * (inner * b * b + (outer - inner) * beyond * beyond)


@inner
def duality_gap(
    profile: Array, lam_c: float, b: Array, c: float, m_dual: Array, z_dual: float, rss: float, misfit: float
) -> tuple[float, float]:
    """The duality gap of (B, C) against a dual point theta, and the outcome model's penalised loss.

    ``m_dual`` is M'theta and ``z_dual`` is z'theta, which the caller keeps within lam_c. ``rss`` and
    ``misfit`` are the squared lengths of the residual and of its difference from theta. Where a profile is
    a plain lasso, theta is shrunk until it is feasible. The gap is a sum of Fenchel-Young terms, none
    negative, so it does not drown in the rounding of two large objectives.
    """
    shrink = 1.0
    for j in range(b.size):
        if profile[INNER, j] <= 0.0 and abs(m_dual[j]) * shrink > profile[SLOPE, j]:
            shrink = profile[SLOPE, j] / abs(m_dual[j])
    penalty = lam_c * abs(c)
    gap = 0.5 * (shrink * math.sqrt(misfit) + (1.0 - shrink) * math.sqrt(rss)) ** 2
    gap += max(penalty - c * shrink * z_dual, 0.0)
    for j in range(b.size):
        slope, inner, outer, knot = profile[SLOPE, j], profile[INNER, j], profile[OUTER, j], profile[KNOT, j]
        pull = shrink * m_dual[j]
        partner = best_b(pull, 0.0, slope, inner, outer, knot) if inner > 0.0 else 0.0
        value = profile_value(b[j], slope, inner, outer, knot)
        penalty += value
        gap += max(value - profile_value(partner, slope, inner, outer, knot) - pull * (b[j] - partner), 0.0)
    return gap, 0.5 * rss + penalty


@inner
def allowed_gap(tol: float, loss: float, outcome_squares: float) -> float:
    """The gap at which a fit stops: ``tol`` of the outcome model's penalised loss, or rounding error.

    The mediator models' loss is left out: it grows with K and would loosen the test.
    """
    return tol * loss + _ROUNDING * outcome_squares
