"""What the owners get of the final clusters: no centre of a small one, and a number from which the inertia follows.

Inertia is the sum of all rows' squared norms, less |sum|^2 / size for each cluster. The owners work out the terms of
the centres that they get. The parties take off the terms of the withheld ones, so the owners learn the inertia alone.
"""

from tpaillier.protocols.kmeans.plan.plans import Plan
from tpaillier.protocols.kmeans.steps.session import Step, job_step
from tpaillier.protocols.kmeans.steps.weights import shard_weights
from tpaillier.protocols.party import Party
from tpaillier.protocols.shares.integers import Shared, constant, flip, is_negative, join, multiply, select
from tpaillier.protocols.shares.quotients import add_fractions


@job_step
def shard_squares(step: Step) -> None:
    step.give(shard_weights(step).squares())


def withhold(party: Party, plan: Plan, clusters: Shared) -> Shared:
    """The clusters, with zeros for the sums and the denominator of each that has fewer than `min_size` rows."""
    sizes = clusters[:, -1].within(plan.dimensions.rows)
    large = flip(party, is_negative(party, sizes - constant(party, plan.min_size)))
    return join([select(party, large, clusters[:, :-1]), sizes[:, None]], 1)


def inertia_base(party: Party, plan: Plan, clusters: Shared, squares: Shared) -> Shared:
    """The rows' squared norms less the withheld clusters' terms, times those clusters' sizes but for zeros."""
    dimensions = plan.dimensions
    largest = min(plan.min_size - 1, dimensions.rows)
    if largest < 1:
        return squares
    sizes = clusters[:, -1].within(dimensions.rows)
    empty, small = is_negative(party, sizes[None] - constant(party, [[1], [plan.min_size]]))
    # A cluster that is large or empty has the term 0 / 1.
    kept = select(party, small ^ empty, join([clusters[:, :-2], (sizes - constant(party, 1))[:, None]], 1))
    sums, counts = kept[:, :-1].within(dimensions.span * largest), (kept[:, -1] + constant(party, 1)).within(largest)
    top, bottom = add_fractions(party, multiply(party, sums, sums).sum(1), counts)
    return multiply(party, squares, bottom[None]) - top[None]
