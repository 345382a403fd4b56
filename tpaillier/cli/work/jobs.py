"""The course of the owners' commands, and what they print."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tpaillier.cli.kmeans_flags import SEED_HINT
from tpaillier.cli.passphrase import passphrase_for
from tpaillier.cli.work.job_facts import forecast
from tpaillier.core.errors import InputError
from tpaillier.jobs.authoring import ServerPair, save_job
from tpaillier.jobs.client import Owner
from tpaillier.jobs.handle import JobStatus, OwnerSession, check_done
from tpaillier.jobs.jobfile import Job, JobFile
from tpaillier.jobs.own_table import OwnTable, own_table
from tpaillier.network.identity import load_identity
from tpaillier.reports.report import Outputs, report, tell
from tpaillier.tables.cells import counted, quoted
from tpaillier.tables.dataset import Table
from tpaillier.tables.options import ReadOptions
from tpaillier.tables.preview import dominance, preview


@dataclasses.dataclass(frozen=True)
class Caller:
    job_file: Path
    identity: Path | None
    passphrase_file: Path | None

    def session(self) -> OwnerSession:
        file = JobFile.load(self.job_file)
        if self.identity is None:
            raise InputError("say who you are with --identity FILE, or set TPAILLIER_IDENTITY")
        identity = load_identity(self.identity, passphrase_for([self.identity], self.passphrase_file))
        return OwnerSession(Owner(file, identity), tell, tell)


def server_pair(
    files: Sequence[Path] | None, key: Path | None, c1: tuple[str, Path] | None, c2: tuple[str, Path] | None
) -> ServerPair:
    if files and not (key or c1 or c2):
        return ServerPair.from_server_files(files)
    if key and c1 and c2 and not files:
        return ServerPair.from_parts(key, c1, c2)
    raise InputError("name the servers with --server FILE, once for each operator, or else with --key, --c1 and --c2")


def column_bounds(texts: Iterable[str]) -> dict[str, list[str]]:
    columns = {}
    for text in texts:
        name, _, bounds = text.rpartition("=")
        if not name or bounds.count(":") != 1:
            raise InputError(f"--column takes NAME=LOW:HIGH, such as height=0:250, not {quoted(text)}")
        if name in columns:
            raise InputError("two columns have one name; give each once")
        columns[name] = bounds.split(":")
    return columns


def row_caps(texts: Sequence[str] | None) -> int | dict[str, int] | None:
    if not texts:
        return None
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return int(texts[0])
        caps = {name: int(cap) for name, cap in (text.split("=") for text in texts)}
    except ValueError:
        caps = {}
    if len(caps) < len(texts):
        raise InputError("--max-rows takes one number for all owners, or NAME=N once for each, such as north=5000")
    return caps


def write(path: Path, pair: ServerPair, owners: Sequence[str], settings: dict[str, Any], rows: int | None) -> None:
    job = save_job(path, pair, owners, settings)
    if settings["seed"] is not None and settings["init"] is None and not job.init_rows:
        tell(SEED_HINT)
    if job.min_size and len(job.ks) > 1:
        tell("Owners can often work out a withheld centre from the other values of k; --min-size is safer with one k.")
    print(f"Wrote job {job.name} ({job.id}). Send the file to each owner: {', '.join(job.owners)}.")
    tell(forecast(job, pair.public, rows))


def check(job_file: Path, path: Path, reading: ReadOptions) -> None:
    job = JobFile.load(job_file).job
    table = _to_upload(job, path, reading)
    roomiest = max(range(len(job.owners)), key=lambda seat: job.row_cap(seat) or 0)  # Nobody has said who they are.
    job.check_row_cap(roomiest, len(table.values))
    tell(*(table.notices if table.data else ["Ciphertexts cannot be checked against the bounds; you vouch for them."]))
    if table.data:
        print("\n".join(preview(table.data)))
    print(f"{counted(len(table.values), 'row')} fit job {job.name}. Nothing was sent.")


def upload(caller: Caller, path: Path, reading: ReadOptions) -> None:
    session = caller.session()
    table = _to_upload(session.job, path, reading)
    is_new, now = session.upload(table)
    rows = f"{counted(len(table.values), 'row')} for job {now.name} as {session.owner.name}"
    leave = "" if now.twins and now.missing else " You can go offline."
    print(f"Uploaded {rows}.{leave}" if is_new else f"The servers already have these {rows}.")
    _print_status(now)


def status(caller: Caller, wait: bool, timeout: float | None, as_json: bool) -> None:
    now = caller.session().status(wait, timeout)
    if as_json:
        print(json.dumps(dataclasses.asdict(now)))
    else:
        _print_status(now)
        if now.rows is not None:
            print(f"You uploaded {counted(now.rows, 'row')}.")
        elif now.state == "waiting":  # A job that was purged has no receipts left.
            print("You have not uploaded.")
    if wait or timeout is not None:
        check_done(now.state, now.summary)


def cancel(caller: Caller) -> None:
    now = caller.session().cancel()
    print(f"Job {now.name}: {now.summary}")


def fetch(
    caller: Caller, path: Path | None, reading: ReadOptions, wait: bool, timeout: float | None, outputs: Outputs
) -> None:
    outputs.check([caller.job_file, caller.identity, caller.passphrase_file, path])
    session = caller.session()
    job = session.job
    if (outputs.labels or outputs.labels_out) and not job.labels:
        raise InputError("this job has labels = false, so none were made; fetch the centres alone")
    table = None if path is None else own_table(job, path, reading)
    results = session.fetch(wait, timeout, table)
    data = table.data if table else None
    tables = data.tables if data else [_numbered(len(labels)) for labels in results[0].labels or []]
    points = data.points() if data else None
    report(results if job.is_range else results[0], outputs, list(job.columns), tables, points, flat_labels=True)


def _to_upload(job: Job, path: Path, reading: ReadOptions) -> OwnTable:
    table = own_table(job, path, reading)
    if table.data and job.scale == "none":
        table.notices.extend(dominance(table.data, 'a job with scale = "minmax" weighs all columns alike'))
    return table


def _numbered(rows: int) -> Table:
    """Without the owner's file, the uploaded rows are numbered from 1."""
    return Table(Path("upload"), np.empty((rows, 0)), np.ones(rows, bool), np.arange(1, rows + 1))


def _print_status(now: JobStatus) -> None:
    print(now)
    if not now.protected:
        print("This job lacks the protection against a cheating server: it is private only while both are honest.")
