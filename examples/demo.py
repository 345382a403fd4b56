"""`make demo`: a 2048-bit ceremony, then three owners' iris flowers clustered in private and checked in the clear."""

import sys
import time

import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.preprocessing import StandardScaler

import tpaillier as tp

iris = load_iris()
tables = [iris.data[owner::3] for owner in range(3)]
rows = np.vstack(tables)

print("1. Two processes make a threshold key with no dealer. The search is random, so its time varies.", flush=True)
began = time.monotonic()
keys = tp.generate_keys(mode="threshold", bits=2048)
print(f"   {keys.public.bits}-bit key {keys.public.fingerprint}, in {time.monotonic() - began:.1f} s")

print(f"2. Three owners upload {len(tables[0])} flowers each, and the two parties cluster them encrypted.", flush=True)
began = time.monotonic()
with tp.local_pair(keys) as pair:
    # The bounds are public knowledge, not read off the data: no part of an iris measures over 10 cm.
    result = tp.kmeans(pair, tables, k=3, scale="standard", init="k-means++", seed=0, bounds=(0, 10), decimals=1)
print(f"   k-means++ and {result.iterations} iterations, in {time.monotonic() - began:.1f} s\n")
print("   size", *(f"{name.removesuffix(' (cm)'):>13}" for name in iris.feature_names))
for size, center in zip(result.sizes, result.centers, strict=True):
    print(f"   {size:4}", *(f"{value:13.4f}" for value in center))
print(f"\n   Inertia: {result.inertia:.4f}")

print("\n3. Each owner labels its own flowers. scikit-learn scales and clusters the pooled rows.", flush=True)
labels = np.concatenate([result.predict(table) for table in tables])
scaler = StandardScaler()
plain = KMeans(3, random_state=0, tol=0).fit(scaler.fit_transform(rows))
difference = np.abs(result.centers - scaler.inverse_transform(plain.cluster_centers_)).max()
strays = int((labels != plain.labels_).sum())
if strays or not difference < 1e-9:
    sys.exit(f"   MISMATCH: {strays} labels differ, and the centres by up to {difference:.1e}")
print(f"   Match: all {len(rows)} labels are equal, and the centres differ by at most {difference:.1e}.")
