"""Algorithm 3.1 of the paper (ADMM), which also serves a W1 that is not diagonal."""

import numpy as np

from fmri_mediation.arrays import TINY, Array
from fmri_mediation.solver.jit import allocating, compiled
from fmri_mediation.solver.penalty import allowed_gap, duality_gap, fill_profile, pair_update, soft
from fmri_mediation.solver.problem import Path, Penalty

_CHECK_EVERY = 10
#: These are called from Python here.
_fill_profile, _duality_gap = compiled(fill_profile), compiled(duality_gap)


@allocating
def _split_update(lam: Array, omega: Array, phi: Array, lam_c: float, rho: float, pull: Array) -> Array:
    """The (alpha, beta) step on the vector [A, B, C]. alpha_1 is fixed at 1, so C is a soft threshold."""
    k = lam.size
    split = np.empty(2 * k + 1)
    for j in range(k):
        curvature = 2.0 * lam[j] * phi[j] + 2.0 * rho
        split[j], split[k + j] = pair_update(lam[j], omega[j], curvature, curvature, pull[j], pull[k + j])
    split[2 * k] = soft(pull[2 * k], lam_c) / (2.0 * rho)
    return split


class _Admm:
    """The decompositions, and the iterates that carry over from one penalty to the next."""

    def __init__(self, z: Array, m: Array, r: Array, penalty: Penalty) -> None:
        self.penalty = penalty
        self.k = m.shape[1]
        self.zz = z @ z
        self.zm = z @ m
        self.x = np.sqrt(penalty.w2) * np.column_stack([m, z])
        self.r = np.sqrt(penalty.w2) * r
        left, singular, self.axes = np.linalg.svd(self.x, full_matrices=False)
        self.spectrum = singular**2
        self.target = singular * (self.r @ left)
        self.full = penalty.w1.ndim == 2
        self.w_values, self.w_axes = penalty.w1, np.empty(0)
        if self.full:
            self.w_values, self.w_axes = np.linalg.eigh(penalty.w1)
        self.weighted_zm = self._weigh(self.zm)
        self.split = np.zeros(2 * self.k + 1)
        self.nu = np.zeros(2 * self.k + 1)
        self.rho = 1.0

    def _weigh(self, vector: Array) -> Array:
        return self.penalty.w1 @ vector if self.full else self.penalty.w1 * vector

    def _smooth_update(self) -> Array:
        """The Theta and D steps of Appendix B."""
        ridge = 2 * self.rho
        anchor = self.split - self.nu / ridge
        pull_a = self.weighted_zm + ridge * anchor[: self.k]
        d = anchor[self.k :]
        curvature = self.zz * self.w_values + ridge
        a = self.w_axes @ (pull_a @ self.w_axes / curvature) if self.full else pull_a / curvature
        d = d + (self.target - self.spectrum * (self.axes @ d)) / (self.spectrum + ridge) @ self.axes
        return np.concatenate([a, d])

    def _certify(self, lam: Array, omega: Array, tol: float) -> tuple[float, float, bool]:
        """The best C for the current A and B, their gap, and whether that is small enough.

        A full W1 is replaced by its smallest eigenvalue plus a tangent at A. That bounds the loss from
        below and touches it here, so the gap of the diagonal problem bounds the true one.
        """
        k = self.k
        phi = self.penalty.phi
        lam_c = float(lam.mean())
        a = self.split[:k]
        b = self.split[k:-1]
        z = self.x[:, k]
        residual = self.r - self.x[:, :k] @ b
        c = soft(z @ residual, lam_c) / (z @ z)
        residual -= c * z
        zz = self.zz * (np.full(k, self.w_values[0]) if self.full else self.w_values)
        mu = self._weigh(self.zm - self.zz * a) + zz * a
        profile = np.empty((4, k))
        pulls = residual @ self.x
        _fill_profile(np.array([mu, zz, lam, omega, phi]), 1.0, 1.0, profile)
        gap, loss = _duality_gap(profile, lam_c, b, c, pulls[:k], pulls[k], residual @ residual, 0.0)
        p = zz + 2 * lam * phi
        threshold = omega + lam * np.abs(b)
        best = np.sign(mu) * np.maximum(np.abs(mu) - threshold, 0) / p
        gap += np.sum(p * (a - best) ** 2 / 2 + threshold * np.abs(a) - (mu - p * best) * a)
        return c, max(gap, 0.0), gap <= allowed_gap(tol, loss, self.r @ self.r)

    def solve(self, lam: Array, omega: Array, tol: float, max_iter: int) -> tuple[Array, float, bool, int]:
        """[A, B, C], its gap, whether it converged, and its steps. rho starts at the paper's 1 and is then balanced."""
        lam_c = float(lam.mean())
        next_balance = _CHECK_EVERY
        for iteration in range(1, max_iter + 1):
            last = self.split
            smooth = self._smooth_update()
            pull = 2 * self.rho * smooth + self.nu
            self.split = _split_update(lam, omega, self.penalty.phi, lam_c, self.rho, pull)
            self.nu = pull - 2 * self.rho * self.split
            if iteration % _CHECK_EVERY == 0 and self._certify(lam, omega, tol)[2]:
                break
            if iteration == next_balance:  # ever more rarely, so that rho settles
                next_balance += _CHECK_EVERY + iteration // 4
                primal = np.linalg.norm(smooth - self.split) * np.linalg.norm(self.nu)
                dual = 2 * self.rho * np.linalg.norm(self.split - last) * np.linalg.norm(smooth)
                self.rho *= float(np.clip(np.sqrt((primal + TINY) / (dual + TINY)), 0.2, 5))
        c, gap, converged = self._certify(lam, omega, tol)
        return np.append(self.split[:-1], c), gap, converged, iteration


def admm_path(
    z: Array, m: Array, r: Array, lams: Array, omegas: Array, penalty: Penalty, tol: float, max_iter: int
) -> Path:
    """Solve at each (lam, omega) in turn, from the last solution."""
    state = _Admm(z, m, r, penalty)
    k = m.shape[1]
    solutions = [
        state.solve(lam * penalty.lam, omega * penalty.omega, tol, max_iter)
        for lam, omega in zip(lams, omegas, strict=True)
    ]
    coefs, *certificates = map(np.array, zip(*solutions, strict=True))
    return Path(lams, omegas, coefs[:, :k], coefs[:, k:-1], coefs[:, -1], *certificates)
