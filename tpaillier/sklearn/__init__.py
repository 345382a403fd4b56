"""Private k-means as scikit-learn estimators. One machine plays the owner and both parties, so they are for trials."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import InputError
from tpaillier.core.extras import require
from tpaillier.core.io.files import StrPath
from tpaillier.core.numbers.encoding import whole_number
from tpaillier.keys.both import Keys
from tpaillier.pair.kmeans import Progress
from tpaillier.protocols.kmeans.plan.plans import MAX_STARTS
from tpaillier.protocols.kmeans.result import KMeansResult

require("sklearn", "sklearn")

from tpaillier.sklearn.base import Estimator, Fit, Withheld, distances, inertia  # noqa: E402

__all__ = ["KMeans", "SecureKMeans"]

_Withheld = Withheld  # Stored pickles look for it under this name.
_AUTO_STARTS = 10


class KMeans(Estimator):
    """sklearn.cluster.KMeans, fitted under encryption by two parties on this machine.

    It has that class's parameters, defaults and attributes, and makes the same draws from `random_state`. Labels,
    `inertia_`, `predict`, `transform` and `score` come from the delivered centres, in the clear. An empty cluster
    keeps its centre. `copy_x` and `algorithm` change nothing, as the rows are left alone and the result is the same.

    Parameters
    ----------
    keys : tp.Keys, a key folder or None
        With None, each fit makes a key and then drops it. Clones share a Keys object, and pickles leave it out.
    mode : "threshold", "asymmetric" or None
        None is the mode of `keys`, or else "threshold".
    bits : int or None
        The size of the key that a fit makes. None is 2048.
    insecure : bool
        Allows fewer than 2048 bits.
    decimals : int or None
        Decimals to round the data to. None keeps 12 digits of every column's range.
    engine : "hybrid" or "paper"

    Attributes
    ----------
    converged_ : bool
    decimals_ : int
        The decimals that the data was rounded to.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        mode: str | None = None,
        keys: Keys | StrPath | None = None,
        bits: int | None = None,
        insecure: bool = False,
        decimals: int | None = None,
        engine: str = "hybrid",
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.mode = mode
        self.keys = keys
        self.bits = bits
        self.insecure = insecure
        self.decimals = decimals
        self.engine = engine

    def _fit(self, fit: Fit, X: NDArray[Any], generator: np.random.RandomState) -> tuple[KMeansResult, NDArray[Any]]:
        if self.algorithm not in ("lloyd", "elkan"):
            raise InputError(f"there is no algorithm {self.algorithm!r}; choose 'lloyd' or 'elkan'")
        if not isinstance(self.tol, Real) or not 0 <= self.tol < math.inf:
            raise InputError(f"tol must be a finite number, 0 or more, not {self.tol!r}")
        with np.errstate(over="ignore"):  # Data that large fits no key, and the plan says so.
            tol = np.nan_to_num(self.tol * X.var(axis=0, dtype=np.float64).mean()) if self.tol else 0
        count = _start_count(self.n_init, self.init)
        if isinstance(self.init, str) or callable(self.init):
            starts = [self._draw_start(X, generator) for _ in range(count)]
        else:
            starts = [self._given_start(self.init, self.n_init)]
        # Each start is delivered, since scikit-learn judges them after labelling the rows by the final centres.
        runs = []
        for result in fit.run([fit.plan(start, generator, tol) for start in starts], _say if self.verbose else None):
            labels = distances(X, centers := fit.centers(result)).argmin(axis=1)
            runs.append((inertia(X, centers, labels), result, labels))
        best = runs[0]
        for run in runs[1:]:
            if run[0] < best[0] and len(set(zip(run[2], best[2], strict=True))) > len(set(run[2])):
                best = run  # It is better, and not the same clusters under other numbers.
        return best[1:]

    def _draw_start(self, X: NDArray[Any], generator: np.random.RandomState) -> str | NDArray[Any]:
        if callable(self.init):
            mean = X.mean(axis=0)  # scikit-learn hands over centred rows.
            return np.asarray(self.init(X - mean, self.n_clusters, random_state=generator) + mean)
        if self.init == "random":
            return generator.choice(len(X), self.n_clusters, replace=False, p=np.full(len(X), 1 / len(X)))
        return str(self.init)


class SecureKMeans(Estimator):
    """Private k-means with the defaults and meanings of a job on two servers. Other parameters are as in KMeans.

    Parameters
    ----------
    init : "random", "k-means++", n_clusters points, or n_clusters row numbers
    tol : float
        Stop once the centres' squared moves sum to at most this. KMeans multiplies it by the data's variance.
    n_init : int or "auto"
        Starts, of which only the one with the lowest inertia is delivered, with the labels of its last pass.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "random",
        max_iter: int = 100,
        tol: float = 0.0,
        random_state: int | np.random.RandomState | None = None,
        n_init: int | str = 1,
        mode: str | None = None,
        keys: Keys | StrPath | None = None,
        bits: int | None = None,
        insecure: bool = False,
        decimals: int | None = None,
        engine: str = "hybrid",
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_init = n_init
        self.mode = mode
        self.keys = keys
        self.bits = bits
        self.insecure = insecure
        self.decimals = decimals
        self.engine = engine

    def _fit(self, fit: Fit, X: NDArray[Any], generator: np.random.RandomState) -> tuple[KMeansResult, NDArray[Any]]:
        init, count = self.init, _start_count(self.n_init, self.init)
        if init is None or callable(init):
            raise InputError(f"init must be 'random', 'k-means++', points or row numbers, not {init!r}")
        if not isinstance(init, str):
            init, count = self._given_start(init, self.n_init), 1
        seed = generator if isinstance(init, str) and init == "k-means++" else int(generator.randint(2**31))
        (result,) = fit.run([fit.plan(init, seed, self.tol, count, labels=True)])
        return result, np.concatenate(result.labels or [])


def _start_count(n_init: object, init: object) -> int:
    if isinstance(n_init, str) and n_init == "auto":
        return _AUTO_STARTS if callable(init) or (isinstance(init, str) and init == "random") else 1
    return whole_number("n_init", n_init, 1, MAX_STARTS)


def _say(now: Progress) -> None:
    if now.stage == "pass" and now.done == now.total:
        print(f"Iteration {now.iteration - 1} is done.")
