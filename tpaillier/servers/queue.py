"""C1's queue: works on a few jobs at once, and tries again whatever was interrupted."""

import threading
import time
from collections.abc import Callable

from tpaillier.core import kernel
from tpaillier.core.errors import PeerError, StorageError
from tpaillier.network.log import explain, log
from tpaillier.servers.stages import Stage
from tpaillier.servers.store import JobFolder, Store

Report = Callable[[str], None]
"""Hears what a job is doing."""

FIRST_PAUSE = 0.25
LONGEST_PAUSE = 15.0


class JobQueue:
    """It keeps nothing that matters: after a restart the job folders say what is left to do."""

    def __init__(self, store: Store, attempt: Callable[[JobFolder, Report], None]) -> None:
        self._store, self._attempt = store, attempt
        self._changed = threading.Condition()
        self._due = {folder.id: 0.0 for folder in store.folders() if folder.stage() is not Stage.CLOSED}
        self._running: set[str] = set()
        self._pauses: dict[str, float] = {}
        self._details: dict[str, str] = {}
        self._reported: dict[str, set[str]] = {}
        self._obstacles: dict[str, str] = {}

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def start(self, threads: int) -> None:
        for _ in range(threads):
            threading.Thread(target=self._serve, args=(kernel.worker_count(),), daemon=True).start()

    def wake(self, job_id: str) -> None:
        """Have a look at a job that has changed."""
        with self._changed:
            self._due[job_id] = time.monotonic()
            self._changed.notify_all()

    def detail(self, job_id: str) -> str:
        """What a job is doing or what holds it up, or nothing if it has not begun."""
        return self._details.get(job_id, "")

    def details(self) -> dict[str, str]:
        return dict(self._details)

    def _serve(self, workers: int) -> None:
        with kernel.workers(workers):
            while True:
                job_id = self._next()
                finished = self._try(self._store.folder(job_id))
                with self._changed:
                    self._running.remove(job_id)
                    if finished:
                        for notes in (self._pauses, self._details, self._reported, self._obstacles):
                            notes.pop(job_id, None)
                    else:
                        pause = self._pauses.get(job_id, FIRST_PAUSE)
                        self._pauses[job_id] = min(2 * pause, LONGEST_PAUSE)
                        self._due.setdefault(job_id, time.monotonic() + pause)
                    self._changed.notify_all()

    def _next(self) -> str:
        with self._changed:
            while True:
                free = [(due, job_id) for job_id, due in self._due.items() if job_id not in self._running]
                due, job_id = min(free, default=(time.monotonic() + 3600, ""))
                if due <= time.monotonic():
                    del self._due[job_id]
                    self._running.add(job_id)
                    return job_id
                self._changed.wait(due - time.monotonic())

    def _try(self, folder: JobFolder) -> bool:
        """No failure is final here: a link returns, a disk is cleared, a file is restored. Owners can cancel."""
        ended = False
        try:
            ended = folder.stage().is_over
            self._attempt(folder, lambda text: self._report(folder.id, text))
        except Exception as error:
            # A job that ended during this try stops it with an error, which is no obstacle.
            if ended or not _is_over(folder):
                log.warning("job %s: held up, and will be tried again: %s", folder.id, explain(error))
                self._obstacles[folder.id] = obstacle = _obstacle(error)
                self._details[folder.id] = f"held up, and will go on by itself: {obstacle}"
            return False
        return True

    def _report(self, job_id: str, text: str) -> None:
        log.info("job %s: %s", job_id, text)
        with self._changed:
            # Only a step that no earlier try reached shows that the obstacle is gone, and earns a quick retry.
            if text not in (reported := self._reported.setdefault(job_id, set())):
                reported.add(text)
                self._pauses.pop(job_id, None)
                self._obstacles.pop(job_id, None)
            obstacle = self._obstacles.get(job_id)
            self._details[job_id] = (
                text if obstacle is None else f"{text}, tried again since it was held up: {obstacle}"
            )


def _is_over(folder: JobFolder) -> bool:
    try:
        return folder.stage().is_over
    except StorageError:
        return False


def _obstacle(error: Exception) -> str:
    if isinstance(error, StorageError) and (cause := getattr(error.__cause__, "strerror", None)):
        return f"C1 cannot use its disk ({cause})"
    return str(error) if isinstance(error, PeerError) else "C1's operator must look at its log"
