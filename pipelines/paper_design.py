"""The design of the paper's section 4: independent rows, a binary treatment and sparse pathways."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array

#: The coefficients of the authors' example; the paper does not give those of its own study.
_A = (3, -9, 18, -36, 0, 0, -12, 4)
_B = (12, 4, -2, 1, 4, -9)
_DIRECT = 36


@dataclass(frozen=True)
class Tabular:
    """Four true pathways, each with ab = ±36. ``noise`` is every error's standard deviation."""

    mediators: int = 50
    correlation: float = 0.0
    noise: float = 200.0
    rows: int = 50

    def coefficients(self) -> tuple[Array, Array]:
        """The true a and b."""
        a = np.zeros(self.mediators)
        b = np.zeros(self.mediators)
        a[: len(_A)] = _A
        b[: len(_B)] = _B
        return a, b

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Treatment, mediators and outcome. Each mediator's error is correlated with one other's."""
        a, b = self.coefficients()
        errors = rng.standard_normal((self.rows, self.mediators))
        first, second = rng.permutation(self.mediators)[: self.mediators // 2 * 2].reshape(2, -1)
        errors[:, second] = self.correlation * errors[:, first] + np.sqrt(1 - self.correlation**2) * errors[:, second]
        treatment = rng.binomial(1, 0.5, self.rows).astype(float)
        mediators = np.outer(treatment, a) + self.noise * errors
        return treatment, mediators, _DIRECT * treatment + mediators @ b + self.noise * rng.standard_normal(self.rows)
