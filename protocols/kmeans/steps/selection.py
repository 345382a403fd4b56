"""Keeping the best of several starts, without either party learning which it is."""

from typing import NamedTuple

import numpy as np

from tpaillier.protocols.kmeans.data.stored import Stored
from tpaillier.protocols.kmeans.steps.session import Step, job_step
from tpaillier.protocols.kmeans.steps.update import take_clusters, take_facts
from tpaillier.protocols.shares.integers import constant, is_negative, join, multiply, select
from tpaillier.protocols.shares.quotients import add_fractions


class Outcome(NamedTuple):
    """A finished start."""

    clusters: Stored
    previous: Stored
    """The clusters that the last pass assigned to, from which the labels come."""
    facts: Stored
    """The iteration count, and 1 if it converged."""


@job_step
def keep_better(step: Step) -> None:
    """From the best run and the latest: the one with the lower inertia, or the former on a tie.

    Inertia is a constant less the sum of |cluster sum|^2 / size over the non-empty clusters.
    """
    party, dimensions = step.party, step.plan.dimensions
    best, latest = ([take_clusters(step), take_clusters(step), take_facts(step)] for _ in range(2))
    both = join([best[0], latest[0]])
    sums = both[:, :-2].within(dimensions.total)
    occupied = is_negative(party, constant(party, 0) - both[:, -1].within(dimensions.rows))
    norms = select(party, occupied, multiply(party, sums, sums).sum(1)[:, None])
    by_run = np.arange(2 * dimensions.k).reshape(2, dimensions.k).T
    tops, bottoms = add_fractions(party, norms[by_run, 0], both[by_run, -2].within(dimensions.rows))
    cross = multiply(party, tops, bottoms[::-1])
    improves = is_negative(party, cross[:1] - cross[1:])

    for old, new in zip(best, latest, strict=True):
        change = select(party, improves, (new - old).reshape(1, -1)).reshape(*old.shape)
        step.give((old + change).within(old.bound))
