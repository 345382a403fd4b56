"""What `job` and `inspect` say of a job file."""

from tpaillier.core.errors import CapacityError
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import DEFAULT_KEY_BITS
from tpaillier.jobs.jobfile import Job, JobFile
from tpaillier.reports.forecast import describe_traffic
from tpaillier.tables.cells import counted

_SAMPLE_ROWS = 10_000


def job_facts(file: JobFile) -> dict[str, str]:
    job, servers = file.job, file.servers
    caps = (f"{name} {job.row_cap(seat):,}" for seat, name in enumerate(job.owners))
    # A job file names its key, but not the key's length, which is all that a forecast takes from it.
    stand_in = PublicKey((1 << DEFAULT_KEY_BITS) - 1)
    return {
        "kind": "job file",
        "name": job.name,
        "id": job.id,
        "key": job.key,
        "k": f"{job.ks[0]} to {job.ks[-1]}" if job.is_range else str(job.k),
        "columns": ", ".join(job.columns),
        "owners": ", ".join(job.owners),
        "labels": "yes" if job.labels else "no",
        "inertia": "yes" if job.inertia else "no",
        "start": _start(job),
        "iterations": f"{'exactly' if job.fixed_iterations else 'at most'} {job.max_iter:,}",
        "min_size": str(job.min_size or "none"),
        "max_rows": ", ".join(caps) if job.max_rows else "none",
        "engine": job.engine,
        "traffic": f"{forecast(job, stand_in)} This assumes a {DEFAULT_KEY_BITS}-bit key.",
        "c1": f"{servers.c1.identity} at {servers.c1.address}",
        "c2": f"{servers.c2.identity} at {servers.c2.address}",
    }


def forecast(job: Job, public: PublicKey, rows: int | None = None) -> str:
    """The traffic of a pass over that many rows, or else over as many as the job allows, or over a round number."""
    rows = max(rows or job.most_rows or _SAMPLE_ROWS, job.fewest_rows)
    try:
        job.check_fits(public, rows)
    except CapacityError as error:
        return f"The job cannot run on {counted(rows, 'row')}: {error}."
    return describe_traffic(public, job.plans(public, rows))


def _start(job: Job) -> str:
    if job.init_rows or job.init_points:
        return f"given {'rows' if job.init_rows else 'points'}"
    kind = "random rows" if job.init == "random" else job.init
    return f"{kind}, seed {job.seed}" + (f", best of {job.n_init}" if job.n_init > 1 else "")
