"""k-means from one program, which plays the owners as well as C1."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np

from tpaillier.core.array import EncryptedArray
from tpaillier.core.errors import UsageError
from tpaillier.core.numbers.encoding import (
    Integers,
)
from tpaillier.pair.handle import Pair, links_of
from tpaillier.pair.links import Links
from tpaillier.pair.remote import RemoteC2
from tpaillier.pair.tables import Tables
from tpaillier.protocols.kmeans import lloyd
from tpaillier.protocols.kmeans.beginning import program_session
from tpaillier.protocols.kmeans.data.outsourcing import encrypt_table, pack_table
from tpaillier.protocols.kmeans.data.records import Layout, Records
from tpaillier.protocols.kmeans.decoding import read_results
from tpaillier.protocols.kmeans.plan.plans import Plan, make_plans
from tpaillier.protocols.kmeans.result import KMeansResult
from tpaillier.protocols.kmeans.steps.seeding import SWEEPS
from tpaillier.protocols.kmeans.steps.session import Session, Terms
from tpaillier.protocols.kmeans.steps.shards import LocalShards, Shards, link_count
from tpaillier.protocols.party import Party

if TYPE_CHECKING:
    from distributed import Client

    from tpaillier.dask.program import DaskRun


Stage: TypeAlias = Literal["upload", "open", "seed", "pass", "labels"]


@dataclasses.dataclass(frozen=True)
class Progress:
    """`done` of `total` rows are through a stage. Counts begin at 1. While seeding, `iteration` is the centre's."""

    stage: Stage
    done: int
    total: int
    start: int = 1
    iteration: int = 1
    k: int | None = None
    """While seeding and in a pass, if the run has a range of k."""


@overload
def kmeans(pair: Pair, tables: Sequence[Any], k: int, **options: Any) -> KMeansResult: ...
@overload
def kmeans(pair: Pair, tables: Sequence[Any], k: Sequence[int], **options: Any) -> list[KMeansResult]: ...
def kmeans(  # type: ignore[misc]
    pair: Pair,
    tables: Sequence[Any],
    k: int | Sequence[int],
    *,
    init: object = None,
    seed: int | None = None,
    n_init: int = 1,
    tol: object = 0,
    max_iter: int = 100,
    fixed_iterations: bool = False,
    min_size: int = 0,
    engine: str = "hybrid",
    labels: bool = False,
    bits: int | None = None,
    bounds: tuple[object, object] | None = None,
    decimals: int | None = None,
    scale: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    client: "Client | None" = None,
) -> KMeansResult | list[KMeansResult]:
    """Cluster the rows of the owners' tables, exactly as Lloyd's algorithm does in rational arithmetic.

    A table is a 2-D array of plain numbers, or an EncryptedArray. Plain tables are declared to lie below
    2^`bits` in magnitude (default 64), or within `bounds=(low, high)`, each a number or one per column.
    Tighter is faster. `scale` is "minmax" or "standard", and makes the columns weigh alike.

    `init` is "k-means++", "random", k row numbers counted across the tables, or k points. The default is k-means++,
    but random rows if there is a `seed`. The run ends when the centres' squared moves sum to at most `tol`.
    A range for `k` gives a list of results. The centre of a cluster with fewer than `min_size` rows is withheld.

    With `client`, the passes run on the workers of C1's Dask cluster, and `pair` must come from `tp.connect`.
    """
    if not isinstance(pair, Pair):
        raise UsageError("kmeans takes a pair first: `with tp.local_pair(keys) as pair: tp.kmeans(pair, tables, k)`")
    k = k.tolist() if isinstance(k, np.ndarray) else k
    given = Tables(pair.public, tables, bits, bounds, decimals, scale)
    plans = make_plans(
        pair.public,
        given.layout,
        given.rows,
        k,
        init=given.place(init),
        seed=seed,
        n_init=n_init,
        tol=tol,
        max_iter=max_iter,
        engine=engine,
        labels=labels,
        inertia=True,
        min_size=min_size,
        fixed=fixed_iterations,
    )
    given.warn_of_cost(pair.public, plans[-1])
    results = list(map(given.in_units, run_plans(pair, plans, given.parts, progress, client)))
    for result in results:
        if empty := int((result.sizes == 0).sum()):
            message = f"{empty} of the {result.k} clusters ended empty; try another init, more starts or a smaller k"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    return results if isinstance(k, Sequence) else results[0]


def run_plans(
    pair: Pair,
    plans: Sequence[Plan],
    tables: Sequence[Integers | EncryptedArray],
    progress: Callable[[Progress], None] | None = None,
    client: "Client | None" = None,
) -> list[KMeansResult]:
    """All three stages, on tables of mantissas or ciphertexts. The plans share one upload and one opening."""
    links, terms, reporter = links_of(pair), Terms(tuple(plans), tuple(map(len, tables))), _Reporter(plans, progress)
    state = lloyd.Checkpoint()

    def keep(latest: lloyd.Checkpoint) -> None:
        nonlocal state
        reporter.follow(state := latest)

    def finish(session: Session) -> list[KMeansResult]:
        keep(state)
        halves = lloyd.run(session, shards, state, keep)
        return read_results(plans, range(len(tables) * plans[0].labels), halves)

    with links.working() as party, contextlib.ExitStack() as stack:
        program = None if client is None else stack.enter_context(contextlib.closing(_program(links, client, terms)))
        records = _encrypt(party, plans[0].layout, tables, reporter)
        if program:
            shards: Shards = program.shards(records, reporter.add)
        else:
            sessions = [stack.enter_context(program_session(one, terms)) for one in links.open(link_count(plans[0]))]
            shards = LocalShards(sessions, records, reporter.add)
        reporter.begin("open")
        shards.open()
        return program.persist(finish) if program else finish(sessions[0])


def _program(links: Links, client: "Client", terms: Terms) -> "DaskRun":
    from tpaillier.dask.program import DaskRun

    if not isinstance(c2 := links.connect, RemoteC2):
        raise UsageError(
            "Dask workers cannot reach a local pair's C2; run C2 with `tpaillier serve`, "
            'and pass tp.connect("c1.toml") in place of tp.local_pair(keys)'
        )
    return DaskRun(c2.connector, c2.copies, client, terms, links.count)


class _Reporter:
    def __init__(self, plans: Sequence[Plan], callback: Callable[[Progress], None] | None) -> None:
        self._plans, self._callback = plans, callback
        self._now, self._rows, self._sweeps = Progress("upload", 0, plans[0].dimensions.rows), 0, 1

    def begin(self, stage: Stage, start: int = 1, iteration: int = 1, k: int | None = None, sweeps: int = 1) -> None:
        """The stage goes over all rows `sweeps` times."""
        self._now, self._rows, self._sweeps = Progress(stage, 0, self._now.total, start, iteration, k), 0, sweeps
        self.add(0)

    def add(self, rows: int) -> None:
        self._rows += rows
        if self._callback and self._rows <= self._now.total * self._sweeps:
            self._callback(dataclasses.replace(self._now, done=self._rows // self._sweeps))

    def follow(self, state: lloyd.Checkpoint) -> None:
        plans = self._plans
        if state.plan < len(plans):
            k = plans[state.plan].dimensions.k if len(plans) > 1 else None
            if state.is_seeding(plans[state.plan]):
                self.begin("seed", state.start + 1, state.next_center, k, SWEEPS)
            else:
                self.begin("pass", state.start + 1, state.iteration + 1, k)
        elif plans[0].labels:
            self.begin("labels", sweeps=len(plans) + plans[0].inertia)


def _encrypt(
    party: Party, layout: Layout, tables: Sequence[Integers | EncryptedArray], reporter: _Reporter
) -> list[Records]:
    """This program is the owners too, so it encrypts their tables itself, and a cluster gets ciphertexts only."""
    # Every table is checked against the bounds before any of them costs an exponentiation.
    packed = [t if isinstance(t, EncryptedArray) else pack_table(party.public, layout, t) for t in tables]
    reporter.begin("upload")
    records = []
    for table, rows in zip(packed, map(len, tables), strict=True):
        if isinstance(table, EncryptedArray):
            records.append(Records.from_array(party.backend, table, layout))
            reporter.add(rows)
        else:
            records.append(encrypt_table(party.public, layout, rows, table, party.backend.noise.draw, reporter.add))
    return records
