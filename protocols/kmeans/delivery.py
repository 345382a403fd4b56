"""The end of stage 3: results go to owners as two halves, of which each server sees one."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpaillier.core.errors import FormatError
from tpaillier.core.numbers.encoding import Integers, objects
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import random_below, random_id
from tpaillier.protocols.kmeans.data.halves import Half, Manifest, add_halves
from tpaillier.protocols.kmeans.data.records import Layout, covering
from tpaillier.protocols.kmeans.data.stored import Id, Stored
from tpaillier.protocols.kmeans.merging import merged_results
from tpaillier.protocols.kmeans.plan.measure import GRID_WEIGHT_BITS, Measure, weight_bits
from tpaillier.protocols.kmeans.plan.plans import MAX_ITERATIONS, Plan
from tpaillier.protocols.kmeans.plan.privacy import HALF
from tpaillier.protocols.kmeans.result import (
    ElbowPoint,
    KMeansResult as KMeansResult,  # Stored pickles look for it here.
)
from tpaillier.protocols.kmeans.steps.noisy import noisy_centers, privacy_of
from tpaillier.protocols.kmeans.steps.passes import label_slots, prepare, shard_labels
from tpaillier.protocols.kmeans.steps.selection import Outcome
from tpaillier.protocols.kmeans.steps.session import Session, Step, job_step, noisy_step
from tpaillier.protocols.kmeans.steps.shards import Shards
from tpaillier.protocols.kmeans.steps.standard import shard_moments, take_moments, take_weights
from tpaillier.protocols.kmeans.steps.update import take_clusters, take_facts
from tpaillier.protocols.kmeans.steps.withholding import ELBOW_FIGURES, inertia_base, rounded_inertia, withhold
from tpaillier.protocols.opening import Spec
from tpaillier.protocols.shares.integers import Shared, join

FACTS = Spec((2,), MAX_ITERATIONS.bit_length())


def result_name(plan: int, table: int | None = None) -> str:
    """Names the centres of a plan, or one table's labels."""
    return ("centers" if table is None else f"labels-{table}") + (f".{plan}" if plan else "")


def deliver(session: Session, shards: Shards, runs: Sequence[Outcome], *weights: Stored) -> dict[str, list[Half]]:
    """At C1: turn each plan's best run into halves. Returns those that C1 gets, by name."""
    plans, results = session.terms.plans, {}
    moments = [shards.total(shard_moments, 0)] if any(plan.inertia for plan in plans) else []
    for plan, run in enumerate(runs):
        inputs = run.clusters, run.facts, *weights, *moments
        results[result_name(plan)] = session.run(deliver_centers, plan, *inputs).halves
        if plans[plan].labels:
            results |= _labels(session, shards, plan, prepare(session, plan, run.previous, *weights))
    return results


def _labels(session: Session, shards: Shards, plan: int, task: Sequence[Stored]) -> dict[str, list[Half]]:
    """The last pass is run again for its labels, since nobody knows which start's last pass counts."""
    outputs = shards.each(shard_labels, plan, *task)
    parts: list[dict[int, Stored]] = [{} for _ in shards.tables]
    for piece, labels in zip(itertools.chain(*shards.cuts), itertools.chain(*outputs), strict=True):
        parts[piece.table][piece.start] = labels
    return {
        result_name(plan, table): session.run(deliver_labels, plan, *own.values(), numbers=[table, *own]).halves
        for table, own in enumerate(parts)
    }


@job_step
def deliver_centers(step: Step) -> None:
    """From the clusters, the facts, any weights and, if the plan has inertia, the moments. That adds one plaintext."""
    party, plan, clusters, facts = step.party, step.plan, take_clusters(step), take_facts(step)
    weights = take_weights(step)
    exact = None if weights is None else weights.exact
    spec = Spec(clusters.shape, clusters.bound.bit_length())
    if plan.elbow_only:
        shares = rounded_inertia(party, plan, clusters, take_moments(step), exact).values.tolist()
    else:
        shown = withhold(party, plan, clusters) if plan.min_size else clusters
        shares = _pack(party.public, spec, shown) + _pack(party.public, FACTS, facts)
        if weights is not None:
            shares += _pack(party.public, _weights_spec(plan, plan.dimensions.rows), join(weights))
        if plan.inertia:
            shares += inertia_base(party, plan, clusters, take_moments(step), exact).values.tolist()
    _hand_over(step, None, len(clusters), spec.bits, shares)


@noisy_step
def deliver_noisy(step: Step) -> None:
    """The last pass's noisy centres and counts. For the inputs and the numbers, see `noisy_centers`."""
    step.require(step.call.numbers[:1] == (privacy_of(step).passes - 1,))
    centers, counts = noisy_centers(step)
    table = join([centers, counts[:, None]], 1)
    spec = Spec(table.shape, table.bound.bit_length())
    _hand_over(step, None, len(table), spec.bits, _pack(step.party.public, spec, table))


def _pack(public: PublicKey, spec: Spec, shared: Shared) -> list[int]:
    return spec.slots(public).pack(shared.values.reshape(-1).tolist())


def _weights_spec(plan: Plan, rows: int) -> Spec:
    """An owner's plan lacks the true number of rows, which it reads from the sizes."""
    bits = max(weight_bits(plan.layout) + rows.bit_length() + 1, 2 * (plan.precision or 0) + GRID_WEIGHT_BITS)
    return Spec((3, plan.layout.columns), bits)


@job_step
def deliver_labels(step: Step) -> None:
    """From the labels of a table's pieces. The numbers are the table's, and then each piece's first row."""
    sizes, bits = step.session.terms.sizes, step.plan.dimensions.label_bits
    step.require(step.plan.labels and step.call.numbers and step.call.numbers[0] < len(sizes))
    table, *starts = step.call.numbers
    slots, rows = label_slots(step.party.public, bits), sizes[table]
    shares = [0] * slots.plaintexts(rows)
    for start, stop in itertools.pairwise([*starts, rows]):
        step.require(start < stop <= rows)
        places = covering(slots, 1, start, stop - start)
        for place, share in zip(places, step.take_plaintexts(len(places)), strict=True):
            shares[place] += share
    _hand_over(step, table, rows, bits, shares)


def _hand_over(step: Step, table: int | None, rows: int, bits: int, shares: Sequence[int]) -> None:
    """Make uniform halves of the parties' shares, by masks that C1 adds and C2 subtracts."""
    party, link, n = step.party, step.party.link, step.party.public.n
    if party.is_c1:
        link.send_message("delivery", attempt := random_id())
        link.send_ints("masks", masks := random_below(n, len(shares)), n)
    else:
        attempt = link.receive_message("delivery", Id)
        masks = [-mask for mask in link.receive_ints("masks", len(shares), n)]
    manifest = Manifest(n, attempt, "centers" if table is None else "labels", step.plan.layout, rows, bits)
    half = Half(1 if party.is_c1 else 2, manifest, [(a + b) % n for a, b in zip(shares, masks, strict=True)])
    step.halves = step.session.host.hand_over(party, result_name(step.call.plan, table), half)


def read_results(plans: Sequence[Plan], tables: Sequence[int], halves: Mapping[str, Sequence[Half]]) -> list[Any]:
    """At the owner: for each plan an ElbowPoint, or a KMeansResult with the labels of these tables, if any.

    The plans may be for any number of rows. A noisy job's one plan gives a KMeansResult for each of its k.
    """
    if privacy := plans[0].privacy:
        table = read_noisy(
            *halves[result_name(0)], shape=(privacy.centers(privacy.passes), plans[0].layout.columns + 1)
        )
        return merged_results(privacy, plans[0].layout, table)
    if plans[0].elbow_only:
        return [read_elbow(*halves[result_name(number)], plan=plan) for number, plan in enumerate(plans)]
    results = []
    for number, plan in enumerate(plans):
        labels = [read_labels(*halves[result_name(number, table)]) for table in tables]
        result = read_centers(*halves[result_name(number)], plan=plan)
        results.append(dataclasses.replace(result, labels=labels or None))
    return results


def read_noisy(first: Half, second: Half, *, shape: tuple[int, int]) -> Integers:
    """At the owner: all that a noisy job delivers, which is a row for each centre in the box, and then its count."""
    public, plaintexts = _received(first, second, "centers")
    table = _signed(public, Spec(shape, first.manifest.bits), iter(plaintexts))
    if table.min() < 0 or table[:, :-1].max() > 2 * HALF or table[:, -1].sum() >> 64:
        raise _garbled()
    return table


def read_elbow(first: Half, second: Half, *, plan: Plan) -> ElbowPoint:
    _, plaintexts = _received(first, second, "centers")
    if len(plaintexts) != 1 or len(str(plaintexts[0]).rstrip("0")) > ELBOW_FIGURES:
        raise _garbled()
    places = plan.elbow_places + (0 if plan.standard else 2 * plan.layout.decimals)
    return ElbowPoint(plan.dimensions.k, float(f"{plaintexts[0]}e-{places}"))


def read_centers(first: Half, second: Half, *, plan: Plan | None = None) -> KMeansResult:
    """At the owner: the result, without labels. With no plan, its distances are taken to be the plain exact ones."""
    manifest, layout = first.manifest, first.manifest.layout
    public, plaintexts = _received(first, second, "centers")
    unread = iter(plaintexts)
    table, facts = (
        _signed(public, spec, unread) for spec in (Spec((manifest.rows, layout.columns + 2), manifest.bits), FACTS)
    )
    if not all(0 <= row[-1] <= 1 << 40 and (row[-2] > 0 or not row[:-1].any()) for row in table):
        raise _garbled()
    measure = None if plan is None else _read_measure(public, plan, table, unread)
    if len(rest := list(unread)) > 1:
        raise _garbled()
    centers = (
        (Fraction(value, row[-2]) + low) / 10**layout.decimals if row[-2] else math.nan
        for row in table
        for value, low in zip(row[:-2], layout.lows, strict=True)
    )
    shape, sizes = (manifest.rows, layout.columns), table[:, -1].astype(np.int64)
    inertia = _inertia(layout, table, rest[0], measure.scaled_weights if measure else None) if rest else None
    return KMeansResult(objects(centers, shape), sizes, facts[0], bool(facts[1]), None, inertia, measure=measure)


def _read_measure(public: PublicKey, plan: Plan, table: Integers, unread: Iterator[int]) -> Measure | None:
    if (grid := plan.grid) is None:
        return None
    if table.shape[1] != plan.layout.columns + 2:
        raise _garbled()
    if not plan.standard:
        return Measure(plan.layout, grid, (1,) * plan.layout.columns)
    exact, on_grid, is_constant = _signed(public, _weights_spec(plan, table[:, -1].sum()), unread)
    if min(exact) < 1 or min(on_grid) < 0:
        raise _garbled()
    return Measure(plan.layout, grid, tuple(on_grid), tuple(exact), tuple(np.flatnonzero(is_constant).tolist()))


def _inertia(layout: Layout, table: Integers, base: int, scaled_weights: Sequence[int] | None) -> Fraction:
    """See `withholding`."""
    weights, occupied = objects(scaled_weights or [1] * layout.columns), table[table[:, -1] > 0]
    withheld = math.prod(row[-1] for row in occupied if not row[-2])
    inertia = Fraction(base, withheld) - sum(Fraction(row[:-2] ** 2 @ weights, row[-1]) for row in occupied)
    if not 0 <= inertia <= table[:, -1].sum() * weights.sum() * layout.span**2:
        raise _garbled()
    return Fraction(inertia, 1 << weight_bits(layout) if scaled_weights else 100**layout.decimals)


def read_labels(first: Half, second: Half) -> NDArray[np.int64]:
    """At the owner: the labels of its own rows."""
    public, plaintexts = _received(first, second, "labels")
    slots, rows = label_slots(public, first.manifest.bits), first.manifest.rows
    if slots.width > 32 or len(plaintexts) != slots.plaintexts(rows) or slots.overflowed(plaintexts, rows):
        raise _garbled()
    return np.array(slots.unpack(plaintexts, rows), np.int64)


def _received(first: Half, second: Half, content: str) -> tuple[PublicKey, list[int]]:
    plaintexts, public = add_halves(first, second), PublicKey(first.manifest.n)
    if first.manifest.content != content or not 1 <= first.manifest.bits <= public.capacity:
        raise _garbled()
    return public, plaintexts


def _signed(public: PublicKey, spec: Spec, unread: Iterator[int]) -> Integers:
    """Unpack the next entries, of either sign, by first raising each above 0."""
    if spec.bits > public.capacity:
        raise _garbled()
    slots, offset = spec.slots(public), 1 << spec.bits
    plaintexts = list(itertools.islice(unread, slots.plaintexts(spec.size)))
    if len(plaintexts) != slots.plaintexts(spec.size):
        raise _garbled()
    raised = [(a + b) % public.n for a, b in zip(plaintexts, slots.pack([offset] * spec.size), strict=True)]
    values = [value - offset for value in slots.unpack(raised, spec.size)]
    if any(value >= offset for value in values):
        raise _garbled()
    return objects(values, spec.shape)


def _garbled() -> FormatError:
    return FormatError(
        "the two halves do not add up to a result, so a server or a table spoiled the job; run it under a new name"
    )
