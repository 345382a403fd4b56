"""The check of a table that its owner encrypted itself. The owner runs it before an upload, and C1 on arrival."""

from tpaillier.core.array import EncryptedArray, check_capacity
from tpaillier.core.errors import InputError, KeyMismatchError
from tpaillier.jobs.jobfile import Job


def check_encrypted(job: Job, array: EncryptedArray) -> None:
    """All that can be checked of ciphertexts. Their owner vouches for the bounds."""
    if array.public.fingerprint != job.key:
        raise KeyMismatchError(f"the table is under key {array.public.fingerprint}, not the job's; encrypt it again")
    if job.scale == "minmax":
        raise InputError(
            'ciphertexts cannot be scaled to their bounds; upload the plain table, or use scale = "standard"'
        )
    if array.ndim != 2 or array.shape[1] != len(job.column_names) or array.decimals > job.decimals:
        raise InputError(
            f"the encrypted table has shape {array.shape} and {array.decimals} decimals, but the job has "
            f"{len(job.column_names)} columns and {job.decimals} decimals; encrypt it again to match"
        )
    bound = array.bound * 10 ** (job.decimals - array.decimals)
    check_capacity(array.public, bound, job.decimals, f"the encrypted table at the job's {job.decimals} decimals")
