"""`tp.open_job`: all that an owner does with a job. The commands are built on it."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

from tpaillier.core.errors import InputError, UsageError, warn_caller
from tpaillier.core.io.files import StrPath
from tpaillier.jobs.client import Owner, describe_status
from tpaillier.jobs.jobfile import JobFile
from tpaillier.jobs.messages import State, Status
from tpaillier.jobs.own_table import OwnTable, own_table
from tpaillier.jobs.waiting import OVER, Tell, Waiter, check_uploaded, twin_warning
from tpaillier.network.identity import load_identity
from tpaillier.protocols.kmeans.result import KMeansResult
from tpaillier.protocols.kmeans.scaling import MinMax
from tpaillier.tables.options import ReadOptions


@dataclasses.dataclass(frozen=True)
class JobStatus:
    """A job as one of its owners sees it."""

    name: str
    id: str
    state: State
    detail: str
    """The progress, the obstacle, or why the job ended."""
    missing: tuple[str, ...]
    """The owners who have yet to upload."""
    rows: int | None
    """This owner's rows, or None if it has not uploaded."""
    twins: tuple[str, ...]
    """The ids of this owner's other open jobs of the same name."""
    protected: bool
    """Whether the job stays private even if one server cheats."""

    @property
    def summary(self) -> str:
        return describe_status(Status(self.state, self.missing, self.detail))

    def __str__(self) -> str:
        return f"Job {self.name} ({self.id}): {self.summary}"


class OwnerSession:
    """One owner's dealings with one job. `warn` hears what the owner must know, and `progress` the rest."""

    def __init__(self, owner: Owner, warn: Tell, progress: Tell = lambda text: None) -> None:
        self.owner, self.job, self._warn, self._progress = owner, owner.job, warn, progress
        self._uploaded = False

    def upload(self, table: OwnTable) -> tuple[bool, JobStatus]:
        """Whether the table is new to the servers, and how the job stands with it."""
        is_new, now = self.owner.upload(table.values)
        for notice in table.notices:
            self._warn(notice)
        return is_new, self.shown(now)

    def status(self, wait: bool, timeout: float | None) -> JobStatus:
        waiter = self._waiter(wait, timeout)
        return self.shown(waiter.until_over(self._uploaded) if waiter else self.owner.status())

    def cancel(self) -> JobStatus:
        return self.shown(self.owner.cancel())

    def fetch(self, wait: bool, timeout: float | None, table: OwnTable | None = None) -> list[KMeansResult]:
        """A result for each k, in the data's units. `table`, if given, must be the one that was uploaded."""
        waiter = self._waiter(wait, timeout)
        now = waiter.until_over(self._uploaded) if waiter else self.owner.status()
        if now.state == "waiting":
            self.shown(now)
            check_uploaded(self.owner, now, self._uploaded)
        check_done(now.state, describe_status(now))
        if table is not None and (now.own is None or now.own.tag != self.owner.tag(table.values)):
            raise InputError("this is not the table that you uploaded; give that one, with the same reading flags")
        results = waiter.persist(self.owner.fetch) if waiter else self.owner.fetch()
        if self.job.scale == "none":
            return results
        return [MinMax(self.job.bounds).in_units(result, self.job.decimals) for result in results]

    def _waiter(self, wait: bool, timeout: float | None) -> Waiter | None:
        """A timeout implies waiting."""
        return Waiter(self.owner, timeout, self._progress, self._warn) if wait or timeout is not None else None

    def shown(self, now: Status) -> JobStatus:
        """A status as the owner is shown it, with a warning if another job has the same name."""
        job, rows = self.job, now.own.rows if now.own else None
        self._uploaded |= now.own is not None
        if now.twins:
            self._warn(twin_warning(job.name, now.twins))
        return JobStatus(job.name, job.id, now.state, now.detail, now.missing, rows, now.twins, now.protected)


class JobHandle:
    """One owner's handle on a job, from `tp.open_job`. It keeps no connection open."""

    def __init__(self, owner: Owner) -> None:
        self._session = OwnerSession(owner, _warn)
        self.name, self.id, self.columns = owner.job.name, owner.job.id, list(owner.job.columns)

    def __repr__(self) -> str:
        return f"<job {self.name} ({self.id}) as {self._session.owner.name}>"

    def upload(self, table: Any, *, columns: Sequence[str | int] | None = None, **reading: Any) -> JobStatus:
        """Check a table against the job, and hand it over in a form that neither server can read.

        `table` is a DataFrame, a 2-D array, an EncryptedArray or a path. Named columns are matched to the job's
        by name, unless `columns` lists those that stand for them. `reading` takes the flags of
        `tpaillier upload` for a file, such as `drop_missing=True`.
        """
        known = [field.name for field in dataclasses.fields(ReadOptions) if field.name not in ("columns", "decimals")]
        if unknown := sorted(reading.keys() - known):
            raise UsageError(f"upload has no option {unknown[0]}; the options for a file are {', '.join(known)}")
        options = ReadOptions(columns if columns is None or isinstance(columns, str) else list(columns), **reading)
        own = own_table(self._session.job, table, options)
        now = self._session.owner.upload(own.values).status
        for notice in own.notices:
            _warn(notice)
        return self._session.shown(now)

    def status(self, wait: bool = False, *, timeout: float | None = None) -> JobStatus:
        """How far the job is. With `wait` or a `timeout` in seconds, how it ended."""
        return self._session.status(wait, timeout)

    def fetch(self, wait: bool = False, *, timeout: float | None = None) -> Any:
        """A KMeansResult in the data's units, or a list of them for a range of k.

        If the job has labels, `labels[0]` holds those of this owner's uploaded rows. `wait` waits for the job,
        also while a server is down. With a `timeout` in seconds, it raises TimeoutError after that.
        """
        results = self._session.fetch(wait, timeout)
        return results if self._session.job.is_range else results[0]

    def cancel(self) -> JobStatus:
        """End the job for all its owners. The servers erase their tables."""
        return self._session.cancel()


def open_job(path: StrPath, identity: StrPath | None = None, passphrase: str | None = None) -> JobHandle:
    """Act as an owner of the job in this file. `identity` is the owner's .identity file, or TPAILLIER_IDENTITY."""
    identity = os.environ.get("TPAILLIER_IDENTITY") if identity is None else identity
    if not identity:
        raise InputError('say who you are with identity="NAME.identity", or set TPAILLIER_IDENTITY')
    if not isinstance(path, str | os.PathLike) or not isinstance(identity, str | os.PathLike):
        raise UsageError("open_job takes the paths of a job file and of an .identity file")
    return JobHandle(Owner(JobFile.load(path), load_identity(identity, passphrase)))


def _warn(text: str) -> None:
    warn_caller(text.removeprefix("Warning: "))


def check_done(state: State, text: str) -> None:
    if state not in OVER:
        raise InputError(f"the job is not done ({text}); fetch later, or pass --wait (wait=True)")
    if state != "done":
        raise InputError(f"the job has no result ({text}); give it a new name to run it again")
