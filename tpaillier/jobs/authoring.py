"""`tp.write_job`: a new job file, checked against the servers' key."""

import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tpaillier.core.errors import InputError, UsageError
from tpaillier.core.io.files import StrPath, write_file
from tpaillier.core.numbers.encoding import as_numbers
from tpaillier.core.public_key import PublicKey, load_public_key
from tpaillier.jobs.jobfile import Endpoint, Job, JobFile, Servers, make_job
from tpaillier.keys import key_folder
from tpaillier.network.config import TOML_LIMIT
from tpaillier.network.identity import load_certificate, named_fingerprint
from tpaillier.network.server_file import load_servers
from tpaillier.protocols.kmeans.plan.plans import MAX_PLANS


class ServerPair(NamedTuple):
    """What a job's author must know of the two servers."""

    public: PublicKey
    servers: Servers

    @classmethod
    def from_server_files(cls, paths: Sequence[StrPath]) -> "ServerPair":
        first, second, public = load_servers(paths)
        return cls(public, Servers(*(Endpoint(end.address, end.certificate.fingerprint) for end in (first, second))))

    @classmethod
    def from_parts(cls, key: Path, *servers: tuple[str, Path]) -> "ServerPair":
        """From the public key or its folder, and C1's and C2's address and certificate."""
        public = key_folder.load_public(key) if os.path.isdir(key) else load_public_key(key)
        return cls(public, Servers(*(Endpoint(at, load_certificate(path).fingerprint) for at, path in servers)))


def write_job(
    path: StrPath,
    *,
    servers: Sequence[StrPath],
    owners: Sequence[StrPath],
    columns: Mapping[str, Sequence[Any]],
    decimals: int,
    k: int | range,
    **settings: Any,
) -> str:
    """Write a new job file, all of which is public, and return the job's id.

    `servers` are the two operators' .server files. An owner is "NAME=FINGERPRINT" or a .cert file. `columns` maps
    each name to its (low, high). `settings` are the job file's others, such as `labels=True` or `min_size=5`.
    As in `tp.kmeans`, `init` may also be k row numbers or k points, and is k-means++ unless a seed is given.
    """
    if isinstance(servers, str | os.PathLike) or isinstance(owners, str | os.PathLike):
        raise UsageError("servers= and owners= take lists, with one entry for each")
    if "key" in settings:
        raise UsageError("the key comes from the .server files; leave key= out")
    given = {"columns": columns, "decimals": decimals, "k": k, **settings}
    return save_job(Path(path), ServerPair.from_server_files(servers), owners, given).id


def save_job(path: Path, pair: ServerPair, owners: Sequence[StrPath], given: Mapping[str, Any]) -> Job:
    """A setting that is None was not given."""
    pinned = dict(map(named_fingerprint, owners))
    if len(pinned) < len(owners):
        raise InputError("two owners have one name; give each once")
    settings = {"name": path.stem} | {name: value for name, value in given.items() if value is not None}
    settings = _plain(_with_start(settings) | {"key": pair.public.fingerprint, "owners": pinned})
    settings["k"] = _range_ends(settings.get("k"))
    job = make_job(settings, "the job")
    if job.elbow_only and not settings.get("inertia", True):
        raise InputError("elbow_only delivers the inertia and nothing else; leave out one of the two settings")
    # A job of version 1 stays one that the first release reads, and a noisy job has no inertia.
    if job.version > 1 and job.epsilon is None and "inertia" not in settings:
        job = make_job(settings | {"inertia": True}, "the job")
    job.check_fits(pair.public)
    text = JobFile(job, pair.servers).to_text().encode(errors="replace")
    if len(text) > TOML_LIMIT:
        raise InputError(f"the job file would have over {TOML_LIMIT:,} bytes; use fewer columns or owners")
    write_file(path, text)
    return job


def _with_start(settings: dict[str, Any]) -> dict[str, Any]:
    if "epsilon" in settings and "init" in settings:
        raise InputError("a job with epsilon has a start of its own, which gives no row away; leave init out")
    if not settings.keys() & {"init", "init_rows", "init_points", "seed", "epsilon"}:
        return settings | {"init": "k-means++"}
    if "init" in settings and settings.keys() & {"init_rows", "init_points"}:
        raise InputError("init and given initial centres each choose the start; keep one")
    if isinstance(init := settings.get("init", ""), str):
        return settings
    start = as_numbers(init)
    return settings | {"init": "random", "init_rows" if start.ndim == 1 else "init_points": start}


def _range_ends(k: Any) -> Any:
    """`tp.kmeans` takes (2, 8) as two values of k, so here too it must not mean all from 2 to 8."""
    if not isinstance(k, range | list | tuple):
        return k
    if not k or k[MAX_PLANS:] or not all(isinstance(n, int) and n == k[0] + step for step, n in enumerate(k)):
        raise InputError(f"a job's range of k is up to {MAX_PLANS} numbers in a row, such as 2:8 or range(2, 9)")
    return [k[0], k[-1]]


def _plain(value: Any) -> Any:
    """A setting in the types of a TOML file. A float stands for the decimal that prints as it."""
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [_plain(entry) for entry in value]
    if isinstance(value, float | np.floating):
        return Decimal(str(value))
    return value.item() if isinstance(value, np.generic | np.ndarray) else value
