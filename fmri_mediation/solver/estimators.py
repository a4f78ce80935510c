"""scikit-learn estimators around the path solver."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import KFold, ShuffleSplit, check_cv
from sklearn.utils.validation import check_is_fitted, validate_data

from fmri_mediation.arrays import Array, as_floats, require_finite
from fmri_mediation.errors import InputError, listed
from fmri_mediation.parallel import serial_blas
from fmri_mediation.solver.engine import Data, solve_data
from fmri_mediation.solver.problem import TOLERANCE, Path, Penalty, Stopping, non_negative, one_number
from fmri_mediation.solver.scaling import Scaling
from fmri_mediation.solver.tuning import Rows, Split, penalty_grid, selection_stability, tune
from fmri_mediation.solver.warnings import warn_constant, warn_unconverged

_FOLDS = 10
_HALF_SPLITS = 5


@dataclass(kw_only=True, repr=False, eq=False)
class _Base(RegressorMixin, BaseEstimator):
    """The keywords that both estimators take, splitting X into its roles, and storing a solution on both scales."""

    covariates: Sequence[str | int] | None = None
    fit_intercept: bool = True
    w1: ArrayLike | None = None
    w2: float = 1.0
    tol: float = TOLERANCE
    max_iter: int | None = None

    def _validated(self, *arrays: ArrayLike | None, **options: Any) -> Any:
        """scikit-learn's checks, with our error. It would ignore a masked array's mask."""
        unmasked = [as_floats(each, "X and y") if isinstance(each, np.ma.MaskedArray) else each for each in arrays]
        try:
            return validate_data(self, *unmasked, dtype=np.float64, **options)
        except ValueError as error:
            raise InputError(str(error)) from error

    def _covariate_columns(self, names: list[str]) -> list[int]:
        given: Any = () if self.covariates is None else self.covariates
        chosen = list(given) if np.ndim(given) == 1 else [given]
        places = range(-len(names), len(names))
        unknown = [
            each for each in chosen if not isinstance(each, str | int | np.integer) or each not in (*names, *places)
        ]
        if unknown:
            raise InputError(f"covariates names {listed(unknown)}, but the columns of X are {listed(names)}.")
        return sorted({names.index(each) if isinstance(each, str) else each % len(names) for each in chosen})

    def _rows(self, X: ArrayLike, y: ArrayLike, standardize: bool) -> Rows:
        columns, outcome = self._validated(X, y, y_numeric=True, ensure_min_features=2, ensure_min_samples=2)
        names = list(getattr(self, "feature_names_in_", [f"x{j}" for j in range(columns.shape[1])]))
        self._held = self._covariate_columns(names)
        self._modelled = np.setdiff1d(np.arange(len(names)), self._held)
        if 0 in self._held or self._modelled.size < 2:
            raise InputError("X must keep its first column, the treatment, and a mediator out of covariates.")
        self.mediator_names_ = np.array(names, dtype=object)[self._modelled[1:]]
        modelled = np.column_stack([columns[:, self._modelled], as_floats(outcome, "y")])
        require_finite(np.column_stack([columns, modelled[:, -1]]), "data")
        return Rows(modelled, columns[:, self._held], bool(self.fit_intercept), bool(standardize))

    def _store(self, scaling: Scaling, path: Path, index: int) -> None:
        if scaling.flat[1:-1].any():
            warn_constant(list(self.mediator_names_[scaling.flat[1:-1]]))
        treatment_scale = scaling.scales[0]
        mediator_scales = scaling.scales[1:-1]
        outcome_scale = scaling.scales[-1]
        self.a_std_ = path.a[index]
        self.b_std_ = path.b[index]
        self.c_std_ = float(path.c[index])
        self.pathway_effects_std_ = path.pathway_effects[index]
        self.a_ = self.a_std_ * mediator_scales / treatment_scale
        self.b_ = self.b_std_ * outcome_scale / mediator_scales
        self.c_ = float(self.c_std_ * outcome_scale / treatment_scale)
        self.pathway_effects_ = self.a_ * self.b_
        self.selected_ = path.selected[index]
        self.dual_gap_ = float(path.dual_gap[index])
        self.n_iter_ = int(path.n_iter[index])
        self.coef_ = np.zeros(self.n_features_in_)
        self.coef_[self._modelled] = np.append(self.c_, self.b_)
        residual = np.append(-self.coef_[self._modelled], 1)  # the outcome less its fit, as weights on [z, M, r]
        self.coef_[self._held] = scaling.slopes @ residual
        self.intercept_ = float(scaling.centres @ residual - scaling.covariate_centres @ self.coef_[self._held])

    def predict(self, X: ArrayLike) -> Array:
        """The outcome model's prediction, shape (n,), on the outcome's own scale."""
        check_is_fitted(self, "coef_")
        return self._validated(X, reset=False) @ self.coef_ + self.intercept_


@dataclass(repr=False, eq=False)
class PathwayLasso(_Base):
    """Pathway Lasso (Zhao & Luo, equation 3.3) at one penalty.

    ``X`` is [treatment, mediators...], and ``y`` the outcome.

    Parameters
    ----------
    lam, omega, phi : float or array-like of shape (K,)
        lam and omega weigh against sums of squares, not means. The direct effect gets the mean of lam.
        phi is at least 1/2. ``lam=0`` with a positive omega is TSLasso.
    solver : {"auto", "admm"}
    standardize : bool
        Scale every column to unit variance (n - 1) before penalising.
    covariates : list of str or int, optional
        Columns of X that are no mediators; they enter both equations unpenalised.
    fit_intercept : bool
        Centre every column. With this and ``standardize`` off, arrays are used as given.
    w1, w2, tol, max_iter
        As in :func:`pathway_lasso_path`.

    Attributes
    ----------
    a_, b_, pathway_effects_ : ndarray, shape (K,)
    c_ : float
        On the data's own scale. ``a_std_``, ``b_std_``, ``c_std_`` and ``pathway_effects_std_`` are the same
        on the scale that was penalised.
    selected_ : ndarray of bool, shape (K,)
        Where ``pathway_effects_std_`` exceeds 1e-3 in size.
    dual_gap_ : float
        An upper bound on the objective's distance from its optimum.
    n_iter_ : int
    mediator_names_ : ndarray of str, shape (K,)
    coef_, intercept_
        The outcome model, with one coefficient a column of X.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> z = rng.standard_normal(200)
    >>> m = np.outer(z, [1, 0, 1]) + rng.standard_normal((200, 3))
    >>> y = m @ [1, 1, 0] + rng.standard_normal(200)
    >>> PathwayLasso(lam=5, omega=30).fit(np.column_stack([z, m]), y).selected_
    array([ True, False, False])
    """

    lam: ArrayLike = 1.0
    omega: ArrayLike = 0.0
    phi: ArrayLike = 2.0
    solver: str = "auto"
    standardize: bool = True

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to X of shape (n, 1 + K + covariates) and y of shape (n,)."""
        scaling, data = self._rows(X, y, self.standardize).scaled(slice(None))
        penalty = Penalty.checked(data.mediators, self.lam, self.omega, self.phi, self.w1, self.w2)
        stopping = Stopping.checked(self.solver, self.tol, self.max_iter)
        path = solve_data(data, np.ones(1), np.ones(1), penalty, stopping)
        warn_unconverged(path.converged, path.dual_gap)
        self._store(scaling, path, 0)
        return self


@dataclass(repr=False, eq=False)
class PathwayLassoCV(_Base):
    """Pathway Lasso with lam chosen from the data.

    Parameters
    ----------
    lams : int or array-like
        The candidates, or how many to spread over five decades below a top set by the data.
    omega_ratio : float
        omega is this times lam.
    cv : int, splitter or iterable of (train, test)
        An int means that many shuffled folds, or for "stability" that many random half-splits. The default
        is 10 folds or 5 half-splits. For time series, pass a splitter that respects time.
    criterion : {"loss", "stability"}
        The least held-out loss (equation 3.2), or the smallest lam at which selections in the two parts of
        each split agree within 90% of the best Cohen's kappa.
    random_state : int or None
        Seeds the splits that an int ``cv`` makes.
    n_jobs : int or None
        Threads for the splits; None means all cores. The result does not depend on it.
    phi, solver, standardize, covariates, fit_intercept, w1, w2, tol, max_iter
        As in :class:`PathwayLasso`. Scaling is learnt again on each training set.

    Attributes
    ----------
    lam_, omega_ : float
        The choice. A choice at an end of the grid warns.
    lams_ : ndarray, shape (L,)
        The candidates, largest first.
    cv_scores_ : ndarray, shape (splits, L)
        Held-out loss a row, or kappa.

    All attributes of :class:`PathwayLasso` are set too.
    """

    lams: int | ArrayLike = 50
    omega_ratio: float = 0.0
    phi: ArrayLike = 2.0
    solver: str = "auto"
    standardize: bool = True
    _: KW_ONLY
    cv: Any = None
    criterion: str = "loss"
    random_state: int | None = 0
    n_jobs: int | None = None

    def _splits(self, rows: Rows, groups: ArrayLike | None) -> list[Split]:
        if not isinstance(self.criterion, str) or self.criterion not in ("loss", "stability"):
            raise InputError(f"criterion is {self.criterion!r}, but must be 'loss' or 'stability'.")
        try:
            if not (self.cv is None or isinstance(self.cv, int | np.integer)):
                splitter = check_cv(self.cv)
            elif self.criterion == "stability":
                splitter = ShuffleSplit(self.cv or _HALF_SPLITS, test_size=0.5, random_state=self.random_state)
            else:
                splitter = KFold(self.cv or _FOLDS, shuffle=True, random_state=self.random_state)
            splits = list(splitter.split(rows.columns, rows.columns[:, -1], groups))
        except (ValueError, TypeError) as error:
            raise InputError(f"cv cannot split these rows: {error}") from error
        if not splits:
            raise InputError("cv gives no splits. Give a number of folds, or a splitter.")
        return splits

    def _candidates(self, data: Data) -> Array:
        """Largest first."""
        if not isinstance(self.lams, int | np.integer):
            return np.unique(non_negative("lams", self.lams))[::-1]
        if self.lams < 1:
            raise InputError(f"lams is {self.lams}. Give how many penalties to try, or a list of them.")
        squares = max(np.sum(values**2, axis=0).max() for values in (data.z, data.m, data.r))
        return penalty_grid(squares, int(self.lams))

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Choose lam, then fit all rows. ``groups`` goes to the splitter."""
        rows = self._rows(X, y, self.standardize)
        splits = self._splits(rows, groups)
        penalty = Penalty.checked(len(self.mediator_names_), phi=self.phi, w1=self.w1, w2=self.w2)
        stopping = Stopping.checked(self.solver, self.tol, self.max_iter)
        if not (self.n_jobs is None or isinstance(self.n_jobs, int | np.integer)):
            raise InputError(f"n_jobs is {self.n_jobs!r}. Give a whole number, or None for all cores.")
        with serial_blas():
            scaling, data = rows.scaled(slice(None))
            lams = self._candidates(data)
            omegas = one_number("omega_ratio", self.omega_ratio) * lams
            solve = partial(solve_data, lams=lams, omegas=omegas, penalty=penalty, stopping=stopping)
            path = solve(data)
        if self.criterion == "loss":
            (tuning,) = tune([partial(rows.fold, split) for split in splits], [solve], self.n_jobs, penalty)
        else:
            tuning = selection_stability(rows, solve, splits, self.n_jobs)
        warn_unconverged(np.append(tuning.converged, path.converged), np.append(tuning.gaps, path.dual_gap))
        self.lams_ = lams
        self.cv_scores_ = tuning.scores
        self.lam_ = float(lams[tuning.best])
        self.omega_ = float(omegas[tuning.best])
        if lams.size > 1 and tuning.best in (0, lams.size - 1):
            warnings.warn(f"The chosen lam, {self.lam_:.3g}, is at an end of the grid; widen lams.", stacklevel=2)
        self._store(scaling, path, tuning.best)
        return self
