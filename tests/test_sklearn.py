import contextlib
import copy
import datetime
import functools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import sklearn
from sklearn import cluster
from sklearn.base import clone
from sklearn.datasets import load_iris, load_wine, make_blobs
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

import tpaillier as tp
from oracle import lloyd
from tpaillier.sklearn import KMeans, SecureKMeans, base

X = make_blobs(30, 2, centers=3, cluster_std=2, random_state=3)[0]


@pytest.fixture(scope="module")
def pairs(make_keys):
    with tp.local_pair(make_keys("asymmetric", 256)) as small, tp.local_pair(make_keys("asymmetric")) as usual:
        yield {pair.public: pair for pair in (small, usual)}


@pytest.fixture(autouse=True)
def reuse_pairs(monkeypatch, pairs):
    """The checks fit about a hundred times, and starting a pair for each would cost most of the time."""
    monkeypatch.setattr(base, "local_pair", lambda keys: contextlib.nullcontext(pairs[keys.public]))


@pytest.fixture
def model(make_keys):
    return functools.partial(SecureKMeans, 3, keys=make_keys("asymmetric"), random_state=0)


@pytest.fixture(scope="module")
def key_folder(tmp_path_factory, make_keys):
    folder = tmp_path_factory.mktemp("keys")
    make_keys("asymmetric", 256).save(folder)
    return str(folder)


# No check is excused. scikit-learn itself skips the one on array API input, unless SCIPY_ARRAY_API is set.
@estimator_checks.parametrize_with_checks([SecureKMeans(2, max_iter=1, decimals=2)])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_estimator_checks(estimator, check, make_keys):
    check(clone(estimator).set_params(keys=make_keys("asymmetric", 256)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:Skipping check")
def test_estimator_checks_of_kmeans(make_keys):
    estimator_checks.check_estimator(KMeans(2, max_iter=1, decimals=2, keys=make_keys("asymmetric", 256)))


def first_rows(X, n_clusters, random_state):
    return X[random_state.randint(9) :][:n_clusters] * 0.9


DATA = {"blobs": X, "iris": load_iris().data, "wine": load_wine().data[::3, :5]}


def assert_as_scikit_learn(keys, data, k, settings):
    ours, theirs = KMeans(k, keys=keys, **copy.deepcopy(settings)).fit(data), cluster.KMeans(k, **settings).fit(data)
    assert (ours.labels_.tolist(), ours.n_iter_) == (theirs.labels_.tolist(), theirs.n_iter_)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, atol=1e-9)
    assert ours.inertia_ == pytest.approx(theirs.inertia_)
    weights = np.arange(len(data))
    assert ours.score(data, sample_weight=weights) == pytest.approx(theirs.score(data, sample_weight=weights))


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        ("iris", {"random_state": 0}),
        ("wine", {"random_state": 1, "tol": 0.05, "algorithm": "elkan"}),
        ("blobs", {"random_state": np.random.RandomState(2), "n_init": 3, "max_iter": 1}),
        ("blobs", {"random_state": 3, "init": "random", "max_iter": 1}),
        ("blobs", {"random_state": 4, "init": first_rows, "n_init": 2, "max_iter": 1}),
        ("blobs", {"init": X[:3]}),
    ],
)
def test_only_the_import_changes(make_keys, data, settings):
    assert_as_scikit_learn(make_keys("asymmetric"), DATA[data], 3, settings)


@pytest.mark.slow
@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize(("k", "seed"), [(2, 10), (4, 11), (8, 12)])
def test_only_the_import_changes_for_more_seeds(make_keys, data, k, seed):
    assert_as_scikit_learn(make_keys("asymmetric"), DATA[data], k, {"random_state": seed})


def test_kmeans_has_the_parameters_and_defaults_of_scikit_learn():
    assert cluster.KMeans().get_params().items() <= KMeans().get_params().items()


def test_kmeans_refuses_what_it_cannot_do():
    for call in (KMeans().fit, KMeans().fit_predict, KMeans().fit_transform):
        with pytest.raises(tp.InputError, match="drop sample_weight"):
            call(X, sample_weight=np.arange(len(X)) + 1)
    for settings in ({"algorithm": "full"}, {"tol": "0"}, {"init": "first"}, {"n_init": "all"}):
        with pytest.raises(tp.InputError, match=next(iter(settings))):
            KMeans(**settings).fit(X)


@pytest.mark.parametrize("estimator", [KMeans, SecureKMeans])
def test_a_cached_pipeline_keeps_its_keys_and_scores_under_routing(estimator, make_keys, tmp_path, monkeypatch):
    keys = make_keys("asymmetric")
    model = estimator(2, keys=keys, max_iter=1, decimals=1, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        assert make_pipeline(StandardScaler(), clone(model)).fit(X).score(X) < 0
    pipeline = make_pipeline(model, StandardScaler(), memory=str(tmp_path))
    clone(pipeline).fit(X)
    with monkeypatch.context() as patch:
        patch.setattr(base, "local_pair", lambda keys: pytest.fail("the cache was missed"))
        assert pipeline.fit(X)[0].keys is keys
    assert pipeline.fit(X[1:]).transform(X).shape == (len(X), 2)


@pytest.mark.parametrize(
    "data",
    [X, X * 1e-15, X * 1e15, X * [1, 1e-12], X + 1e6, X.astype(np.float32), X.round().astype(int) * [3, 7]],
    ids=["plain", "tiny", "huge", "one tiny feature", "far away", "float32", "integers"],
)
def test_agrees_with_kmeans(model, data):
    init = data[:3] * 0.75 + data[3:6] * 0.25
    ours, theirs = model(init=init).fit(data), cluster.KMeans(3, init=init, n_init=1, tol=0).fit(data)
    close = functools.partial(np.testing.assert_allclose, rtol=1e-4 if data.dtype == np.float32 else 1e-9)
    assert ours.converged_ and ours.n_iter_ == theirs.n_iter_
    assert ours.labels_.tolist() == theirs.labels_.tolist() == ours.predict(data).tolist()
    close(ours.cluster_centers_, theirs.cluster_centers_)
    close(ours.inertia_, theirs.inertia_)
    close(ours.score(data), -theirs.inertia_)
    close(ours.transform(data), np.linalg.norm(data[:, None] - theirs.cluster_centers_, axis=2), rtol=1e-4)


def test_predicts_where_squares_would_vanish(model):
    data = [[0], [1e-200], [9e-200], [20e-200]]
    fitted = model(init=[0, 2, 3], max_iter=1).fit(data)
    assert fitted.predict(data).tolist() == fitted.labels_.tolist() == [0, 0, 1, 2]


def test_makes_its_own_key_and_keeps_none(monkeypatch):
    monkeypatch.undo()
    fitted = SecureKMeans(2, init=[0, 2], bits=512, insecure=True).fit([[0, 0.5], [0, 0.5], [9, 0.25], [8, 0.25]])
    assert fitted.cluster_centers_.tolist() == [[0, 0.5], [8.5, 0.25]]
    assert fitted.decimals_ == 2
    assert not any(isinstance(value, tp.Keys) for value in vars(fitted).values())


@pytest.mark.parametrize("settings", [{"max_iter": 1}, {"tol": 3.5}])
def test_stopping_early_gives_the_labels_of_the_last_pass(model, settings):
    data = X.round(1)
    fitted, expected = model(init=[0, 1, 2], **settings).fit(data), lloyd(data, data[:3], **settings)
    assert expected.iterations < lloyd(data, data[:3]).iterations
    assert (fitted.n_iter_, fitted.converged_) == (expected.iterations, expected.converged)
    assert fitted.labels_.tolist() == expected.labels
    assert fitted.inertia_ == pytest.approx(float(expected.inertia))


def test_more_starts_find_the_better_clustering(model):
    data = [[0], [1], [100], [101], [150], [151]]
    assert model(random_state=7).fit(data).inertia_ > 1000
    assert model(random_state=7, n_init=3).fit(data).inertia_ == 1.5


def test_an_empty_cluster_keeps_its_centre_and_warns(model):
    with pytest.warns(ConvergenceWarning, match="1 of the 3"), pytest.warns(RuntimeWarning, match="one start"):
        fitted = model(init=[[0], [5], [99]], n_init=2).fit([[0], [1], [6]])
    assert fitted.cluster_centers_.tolist() == [[0.5], [6], [99]]


def test_a_pipeline_with_data_frames(model):
    frame = pd.DataFrame(X, columns=["a", "b"])
    pipeline = clone(make_pipeline(StandardScaler(), model(max_iter=1))).set_output(transform="pandas")
    assert pipeline.fit_transform(frame).columns.tolist() == ["securekmeans0", "securekmeans1", "securekmeans2"]
    with pytest.raises(tp.InputError, match="same order"):
        pipeline[-1].predict(frame[["b", "a"]])


@pytest.mark.parametrize("estimator", [KMeans, SecureKMeans])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_the_columns_of_init_are_matched_by_name(estimator, frame, make_keys):
    model = functools.partial(estimator, 2, keys=make_keys("asymmetric"), max_iter=1)
    data = frame({"a": [0, 1, 8, 9], "b": [9, 8, 1, 0]})
    assert model(init=frame({"b": [9, 0], "a": [0, 9]})).fit_predict(data).tolist() == [0, 0, 1, 1]
    with pytest.raises(tp.InputError, match="init has no column 'b'"):
        model(init=frame({"a": [0, 9], "c": [9, 0]})).fit(data)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_frames_dates_and_bad_cells_are_refused_by_name(model, frame):
    for cells, message in (
        ([datetime.datetime(2024, 1, day) for day in (1, 2, 3)], "column 'b' .* dates"),
        ([1, None, 2], "row 1 .* column 'b' is missing"),
        (["x", "y", "z"], "row 0 .* column 'b' is text"),
    ):
        with pytest.raises(tp.InputError, match=message):
            model().fit(frame({"a": [0.5, 1, 2], "b": cells}))


def test_the_usual_pipeline_for_categories_is_sparse(make_keys):
    rows = [["red", "S"], ["red", "S"], ["red", "M"], ["blue", "L"], ["blue", "L"], ["green", "L"]]
    init = OneHotEncoder().fit_transform(rows)[[0, 3]]
    ours = make_pipeline(OneHotEncoder(), KMeans(2, init=init, keys=make_keys("asymmetric"))).fit(rows)
    theirs = make_pipeline(OneHotEncoder(), cluster.KMeans(2, init=init.toarray())).fit(rows)
    assert ours.predict(rows).tolist() == ours[-1].labels_.tolist() == theirs[-1].labels_.tolist()
    np.testing.assert_allclose(ours.transform(rows), theirs.transform(rows))
    assert ours.score(rows) == pytest.approx(theirs.score(rows))
    with pytest.raises(tp.InputError, match="10,000,000,000 cells"):
        KMeans().fit(scipy.sparse.eye(100_000))


def test_equal_weights_scale_the_inertia_alone(model):
    data = [[0], [1], [10], [12], [30]]
    for arguments, named in (((None, [2.5] * 5), {}), ((), {"sample_weight": 2.5})):
        fitted = model(init=[0, 2, 4]).fit(data, *arguments, **named)
        assert (fitted.cluster_centers_.tolist(), fitted.inertia_) == ([[0.5], [11], [30]], 6.25)
    for weights in ([0] * 5, [-1] * 5, [np.inf] * 5, [np.nan] * 5, [1] * 4, [1]):
        with pytest.raises(tp.InputError, match="sample_weight"):
            model().fit(data, sample_weight=weights)


@pytest.mark.parametrize("estimator", [KMeans, SecureKMeans])
@pytest.mark.parametrize("data", [X, X.astype(np.float32), X.round(1)], ids=["floats", "float32", "one decimal"])
def test_with_a_precision_predict_agrees_with_the_labels(estimator, data, make_keys):
    fitted = estimator(3, init=data[:3], tol=0, precision=3, keys=make_keys("asymmetric")).fit(data)
    labels = fitted.labels_.tolist()
    assert fitted.converged_ and labels != fitted.transform(data).argmin(axis=1).tolist(), "the grid must matter"
    assert fitted.predict(data).tolist() == pickle.loads(pickle.dumps(fitted)).predict(data).tolist() == labels
    means = [data[fitted.labels_ == label].mean(axis=0) for label in range(3)]
    np.testing.assert_allclose(fitted.cluster_centers_, means, rtol=1e-5)
    assert fitted.score(data) == pytest.approx(-fitted.inertia_)


def test_with_a_precision_new_rows_keep_their_decimals_and_changed_centres_count(model):
    fitted = model(init=[0, 1, 2], precision=14).fit([[0], [1], [2]])
    assert fitted.predict([[0.6], [1.4], [1], [-1e30], [7]]).tolist() == [1, 1, 1, 0, 2]
    fitted.cluster_centers_ = fitted.cluster_centers_[::-1]
    assert fitted.predict([[0], [2]]).tolist() == [2, 0]
    assert fitted.set_params(precision=None).fit([[0], [1], [2]])._labeller is None


def test_copies_share_the_keys_and_pickles_leave_them_out(model, key_folder):
    fitted = model(max_iter=1).fit(X)
    assert all(duplicate(fitted).keys is fitted.keys for duplicate in (clone, copy.copy, copy.deepcopy))
    assert not hasattr(clone(fitted), "labels_")
    saved = pickle.dumps(fitted)
    assert b"tpaillier.core" not in saved and isinstance(fitted.keys, tp.Keys)
    base._PICKLED_KEYS.clear()  # As in another process.
    loaded = pickle.loads(saved)
    assert loaded.predict(X).tolist() == fitted.predict(X).tolist()
    with pytest.raises(tp.Error, match="set_params"):
        clone(loaded).fit(X)
    assert loaded.set_params(keys=key_folder).fit_predict(X).tolist() == fitted.labels_.tolist()


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({}, [[1.0], [np.nan], [2]], "NaN"),
        ({}, [["a"], ["b"], ["c"]], "could not convert"),
        ({}, [1, 2, 3], "2D"),
        ({}, X[:2], "n_samples=2"),
        ({}, X * 1e300, "key"),
        ({"n_init": 0}, X, "n_init"),
        ({"init": first_rows}, X, "init must be"),
        ({"init": X[:2]}, X, "3 points"),
        ({"tol": -1}, X, "tol"),
        ({"precision": 1}, X, "precision"),
        ({"precision": 14, "engine": "paper"}, X, "precision"),
        ({"decimals": -1}, X, "decimals"),
        ({"random_state": "x"}, X, "seed"),
        ({"mode": "shared"}, X, "key mode"),
        ({"bits": 512}, X, "insecure"),
        ({"keys": 5}, X, "key folder"),
    ],
)
def test_refusals_come_before_the_ceremony(monkeypatch, settings, data, message):
    monkeypatch.setattr(base, "generate_keys", lambda *_, **__: pytest.fail("a ceremony began"))
    with pytest.raises(tp.Error, match=message):
        SecureKMeans(3, **settings).fit(data)


def test_a_failed_fit_leaves_no_stale_result(model):
    fitted = model(max_iter=1).fit(X)
    with pytest.raises(tp.InputError, match="asymmetric keys"):
        fitted.set_params(mode="threshold").fit(X[:, :1])
    with pytest.raises(NotFittedError) as caught:
        fitted.predict(X[:, :1])
    assert isinstance(caught.value, tp.Error)
    with pytest.raises(tp.Error, match="not fitted"):
        fitted.get_feature_names_out()
