"""An exact Gaussian process with a length for each input. scikit-learn's takes minutes on 1,000 rows."""

from __future__ import annotations

import math
from typing import Self

import numpy as np
import torch
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, RegressorMixin

from nnclay.arithmetic.ops import Array

_BOUNDS, _MOST_EVALUATIONS = (math.log(1e-5), math.log(1e5)), 100  # the bounds are scikit-learn's


def _kernel(a: torch.Tensor, b: torch.Tensor, logs: torch.Tensor) -> torch.Tensor:
    """Matérn 5/2. `logs` holds the logarithms of each input's length, of the signal and of the noise."""
    a, b = a / logs[:-2].exp(), b / logs[:-2].exp()
    squares = a.square().sum(1)[:, None] + b.square().sum(1) - 2 * a @ b.T
    r = (5 * squares).clamp(1e-20, 1e4).sqrt()
    return logs[-2].exp() * (1 + r + r * r / 3) * (-r).exp()


def _covariance(x: torch.Tensor, logs: torch.Tensor) -> torch.Tensor:
    return _kernel(x, x, logs) + logs[-1].exp() * torch.eye(len(x))


class GaussianProcess(RegressorMixin, BaseEstimator):
    """It maximises the marginal likelihood of all the rows, by L-BFGS from one start."""

    def fit(self, X: Array, y: Array) -> Self:
        x, targets = torch.tensor(X), torch.tensor(y)[:, None]

        def negative_log_likelihood(values: Array) -> tuple[float, Array]:
            logs = torch.tensor(values, requires_grad=True)
            covariance = _covariance(x, logs)
            factor, failed = torch.linalg.cholesky_ex(covariance.detach())
            if failed:
                return 1e10, np.zeros(len(values))
            alpha = torch.cholesky_solve(targets, factor)
            covariance.backward((torch.cholesky_inverse(factor) - alpha @ alpha.T) / 2)
            value = (targets * alpha).sum() / 2 + factor.diagonal().log().sum()
            return float(value) / len(x), logs.grad.numpy() / len(x)

        start = np.log([*[math.sqrt(X.shape[1])] * X.shape[1], 1.0, 0.1])
        bounds, options = [_BOUNDS] * len(start), {"maxfun": _MOST_EVALUATIONS, "ftol": 1e-6}
        found = minimize(negative_log_likelihood, start, jac=True, bounds=bounds, options=options)
        self.x_, self.logs_ = x, torch.tensor(found.x)
        self.alpha_ = torch.linalg.solve(_covariance(x, self.logs_), targets)
        return self

    def predict(self, X: Array) -> Array:
        return (_kernel(torch.tensor(X), self.x_, self.logs_) @ self.alpha_)[:, 0].numpy()
