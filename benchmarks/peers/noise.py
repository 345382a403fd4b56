"""diffprivlib's k-means, in which one trusted curator sees all rows and adds the noise."""

import numpy as np

from benchmarks.clock import Figure


def kmeans(job: Figure) -> Figure:
    """The centres of each run, which is on the rows in the box from -1 to 1."""
    from diffprivlib.models import KMeans

    low, high = job["bounds"]
    middle, half = (low + high) / 2, (high - low) / 2
    rows = (np.load(job["table"]) - middle) / half
    models = (KMeans(job["k"], epsilon=job["epsilon"], bounds=(-1, 1), random_state=run) for run in range(job["runs"]))
    return {"centers": [(model.fit(rows).cluster_centers_ * half + middle).tolist() for model in models]}
