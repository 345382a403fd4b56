"""What a server keeps for a running job: the pads, the count of verdicts, and its halves of the results."""

import contextlib
import functools
import os
from collections.abc import Iterator, Sequence

import msgspec

from tpaillier.core.errors import Error, InputError
from tpaillier.core.io.formats import Format
from tpaillier.jobs.messages import COMMITMENT_BYTES, Ending, commitment
from tpaillier.protocols.kmeans.data.halves import Half
from tpaillier.protocols.kmeans.data.outsourcing import pad_stream
from tpaillier.protocols.kmeans.data.records import Count, Positive
from tpaillier.protocols.kmeans.data.stored import Id
from tpaillier.protocols.kmeans.steps.host import Host
from tpaillier.protocols.kmeans.steps.session import Terms
from tpaillier.protocols.party import Party
from tpaillier.servers.first_release import is_bare_half, read_seed
from tpaillier.servers.store import JobFolder

SPARE_VERDICTS = 16
"""A pass is run again if a server dies between its verdict and its checkpoint."""


class Seat(msgspec.Struct, frozen=True):
    """The upload that counts for one owner. `attempt` is None for ciphertexts that carry no pad."""

    attempt: Id | None
    rows: Positive


class Start(msgspec.Struct, frozen=True):
    """Both servers store this before a job's first step. C2 draws `name`, and its file's body is the job's secret."""

    name: Id
    seats: tuple[Seat, ...]


class _Verdicts(msgspec.Struct, frozen=True):
    count: Count


class Pledges(msgspec.Struct, frozen=True):
    """The salt of this server's commitment to its half, and the other server's commitment to the other half."""

    salt: bytes | None = None
    peer: bytes | None = None


START_FORMAT = Format("job-start", 1, Start)
VERDICTS_FORMAT = Format("verdicts", 1, _Verdicts)
RESULT_FORMAT = Format("result", 1, Pledges)


def verdict_cap(terms: Terms) -> int:
    needed = sum(len(plan.starts) * plan.max_iter for plan in terms.plans if not plan.fixed)
    return needed and needed + SPARE_VERDICTS


def read_start(folder: JobFolder) -> Start:
    return START_FORMAT.loads(*folder.read("start"))[0]


def read_verdicts(folder: JobFolder) -> int:
    return VERDICTS_FORMAT.loads(*folder.read("verdicts"))[0].count if folder.has("verdicts") else 0


def write_verdicts(folder: JobFolder, count: int) -> None:
    folder.write("verdicts", VERDICTS_FORMAT.dumps(_Verdicts(count)))


def read_result(folder: JobFolder, name: str) -> tuple[Pledges, bytes]:
    """A stored half, with its commitments. A bare `half` file has none."""
    data, source = folder.read(name)
    if is_bare_half(data, source):
        return Pledges(), data
    return RESULT_FORMAT.loads(data, source)


class JobHost(Host):
    """Either server's. All copies of C2 share the folder, and so the count."""

    def __init__(self, folder: JobFolder, terms: Terms) -> None:
        self._folder, self._terms = folder, terms

    @functools.cached_property
    def _start(self) -> tuple[Start, bytes]:
        return START_FORMAT.loads(*self._folder.read("start"))

    def check(self) -> None:
        self._folder.check_open()

    def pads(self, n: int, nonce: str, count: int) -> Sequence[int]:
        return pad_stream(n, self._start[1], nonce, range(count))

    def table_pads(self, n: int, table: int, places: range) -> Sequence[int]:
        if (attempt := self._start[0].seats[table].attempt) is None:
            return super().table_pads(n, table, places)
        return read_seed(self._folder, f"upload-{table}-{attempt}").pads(places)

    @contextlib.contextmanager
    def counting_verdict(self) -> Iterator[None]:
        folder = self._folder
        with folder.lock():
            folder.check_open()
            if (count := read_verdicts(folder)) >= verdict_cap(self._terms):
                folder.end(Ending("failed", f"it has used up its {count} verdicts, by failures or a server's fault"))
                raise InputError("the job has no verdict left")
            try:
                write_verdicts(folder, count + 1)
            except Error:
                with contextlib.suppress(Error):  # A write can land and still fail, at its last sync.
                    write_verdicts(folder, count)
                raise
        try:
            yield
        except Error:
            # Our share has not left. Without this, a full disk at the peer would use up the verdicts.
            with contextlib.suppress(Error), folder.lock():
                write_verdicts(folder, read_verdicts(folder) - 1)
            raise

    def hand_over(self, party: Party, name: str, half: Half) -> list[Half]:
        """C2 stores its half first, and C1's names that attempt, so a repeat never leaves a mixed pair."""
        folder, data, salt = self._folder, half.to_bytes(), os.urandom(COMMITMENT_BYTES)
        party.link.send("commitment", commitment(salt, data))
        result = RESULT_FORMAT.dumps(Pledges(salt, bytes(party.link.receive("commitment", COMMITMENT_BYTES))), data)
        if party.is_c1:
            party.link.receive("done", 0)
        with folder.lock():
            folder.check_open()
            if party.is_c1:
                folder.write(name, result)
            else:
                folder.add_attempt(name, half.manifest.attempt, result)
        if not party.is_c1:
            party.link.send("done", b"")
        return []
