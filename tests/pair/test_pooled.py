"""A run with standard scaling gives what StandardScaler and KMeans give on the pooled tables.

TPAILLIER_DATA may name a folder with penguins.csv, winequality-red.csv and keggundirected.csv.gz.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler

import tpaillier as tp

DEVIATIONS = 2000  # How far each bound lies from the mean.


def compare(keys, rows, k, seed, decimals):
    rows = np.asarray(rows, float).round(decimals)
    scaler = StandardScaler().fit(rows)
    theirs = KMeans(k, random_state=seed, tol=0).fit(scaler.transform(rows))
    bounds = (np.floor(scaler.mean_ - DEVIATIONS * scaler.scale_), np.ceil(scaler.mean_ + DEVIATIONS * scaler.scale_))
    options = {"init": "k-means++", "seed": seed, "bounds": bounds, "decimals": decimals, "max_iter": 300}
    with tp.local_pair(keys, isolate=False) as pair:
        ours = tp.kmeans(pair, np.array_split(rows, 3), k, scale="standard", labels=True, **options)
    labels = np.concatenate(ours.labels)
    agreement, gap = (labels == theirs.labels_).mean(), abs(ours.inertia / theirs.inertia_ - 1)
    print(f"{rows.shape}, k = {k}: {agreement:.2%} of labels agree, and the inertia differs by {gap:.0e}")
    assert agreement >= 0.995 and gap < 1e-6
    assert ours.predict(rows).tolist() == labels.tolist()
    means = [rows[labels == cluster].mean(axis=0) for cluster in range(k)]
    np.testing.assert_allclose(ours.centers, means, 1e-12, 1e-9)
    np.testing.assert_allclose(ours.weights, scaler.scale_**-2, 1e-8)


@pytest.mark.parametrize(("load", "seed"), [(datasets.load_iris, 0), (datasets.load_wine, 1)], ids=["iris", "wine"])
def test_scikit_learns_tables(make_keys, load, seed):
    compare(make_keys("threshold"), load().data, 3, seed, 2)


def penguins(folder):
    return pd.read_csv(folder / "penguins.csv").filter(regex="_mm|_g").dropna(), 3, 0, 1


def red_wine(folder):
    return pd.read_csv(folder / "winequality-red.csv", sep=";").iloc[:, :-1], 4, 0, 5


def kegg(folder):
    return pd.read_csv(folder / "keggundirected.csv.gz", header=None).sample(5000, random_state=0), 8, 0, 4


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.skipif("TPAILLIER_DATA" not in os.environ, reason="TPAILLIER_DATA names no folder of public tables")
@pytest.mark.parametrize("read", [penguins, red_wine, kegg])
def test_public_tables(make_keys, read):
    compare(make_keys("threshold"), *read(Path(os.environ["TPAILLIER_DATA"])))
