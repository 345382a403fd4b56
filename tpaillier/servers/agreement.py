"""How C1 keeps its jobs in line with C2's, through crashes, cancellations and restored backups."""

from tpaillier.jobs.jobfile import Job
from tpaillier.jobs.messages import Ending
from tpaillier.network.log import log
from tpaillier.protocols.party import Party
from tpaillier.servers import job_link
from tpaillier.servers.host import Seat, Start, read_start, write_start
from tpaillier.servers.stages import Stage
from tpaillier.servers.store import JobFolder, Store


def start_job(party: Party, folder: JobFolder, job: Job, seats: tuple[Seat, ...]) -> bool:
    """Agree with C2 on the uploads. If C2 has lost an upload, wait for that owner again."""
    name = read_start(folder).name if folder.stage() is Stage.STARTED else None
    answer = job_link.offer(party, job_link.Offer(job, seats, name))
    if answer.ending or (name and answer.name != name):
        _adopt(folder, answer.ending or job_link.RESTORED)
        return False
    with folder.lock():
        folder.check_open()
        if answer.name is None:
            lost = {seat: owner for seat, owner in enumerate(job.owners) if seat in answer.lost}
            if not lost:
                raise party.link.reject("neither started the job nor said why")
            log.warning(
                "job %s: C2 lacks the upload of %s, who must send it again", folder.id, ", ".join(lost.values())
            )
            # All in one step: once a receipt is gone, any owner may upload again, and another table too.
            folder.erase("checkpoint", *(file for seat in lost for file in (f"receipt-{seat}", f"records-{seat}-*")))
            return False
        if name is None:
            write_start(folder, Start(answer.name, seats))
    return True


def reconcile(party: Party, store: Store) -> list[str]:
    """Bring the jobs that are not running in line with C2's. Returns those that C2 must now be told of."""
    ours = {folder.id: folder for folder in store.open_folders()}
    theirs, changed = job_link.overview(party, list(ours)), []
    for job_id, ending in theirs.endings.items():
        if job_id in ours and _adopt(ours[job_id], ending):
            changed.append(job_id)
    for job_id, started in theirs.open.items():
        folder = store.folder(job_id)
        if job_id not in ours and (ended := folder.ending()):
            if ended.state != "done":  # C2's seeds must not wait for a free place in the queue.
                job_link.end_job(party, job_id, ended, {})
            with folder.lock():
                if folder.stage() is Stage.CLOSED:
                    folder.enter(Stage.ENDED)
            changed.append(job_id)
        elif started and not folder.has_header():
            job_link.end_job(party, job_id, job_link.RESTORED, {})
        elif started and folder.missing(folder.header().job) and _adopt(folder, job_link.RESTORED):
            changed.append(job_id)
    return changed


def _adopt(folder: JobFolder, theirs: Ending) -> bool:
    """End a job as C2 has, unless it is over here too. If it is done there alone, our half is gone."""
    with folder.lock():
        if is_open := folder.stage().is_open:
            folder.end(ending := job_link.LOST_RESULT if theirs.state == "done" else theirs.told_by(2))
            log.info("job %s: %s at C2: %s", folder.id, ending.state, ending.detail)
    return is_open
