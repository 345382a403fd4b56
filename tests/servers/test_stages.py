"""A job's stages, and that nothing leads back from its end."""

import pytest

import tpaillier as tp
from tpaillier.jobs.messages import Ending
from tpaillier.servers.stages import Stage
from tpaillier.servers.store import Store
from tpaillier.servers.stored_jobs import StoredJobs


def test_a_job_passes_through_its_stages_and_never_opens_again(site):
    job, store = site.job(), Store(site.root, 1)
    folder = store.folder(job.id)
    life = [
        (lambda: store.register(job, "someone"), Stage.OPEN),
        (lambda: folder.enter(Stage.STARTED), Stage.STARTED),
        (lambda: folder.end(Ending("done")), Stage.ENDED),
        (lambda: folder.enter(Stage.CLOSED), Stage.CLOSED),
        (lambda: folder.enter(Stage.ENDED), Stage.ENDED),
        (lambda: StoredJobs(store, 1).purge(folder, "purged"), Stage.ENDED),
        (lambda: store.register(job, "someone"), Stage.ENDED),
    ]
    assert folder.stage() is Stage.UNKNOWN
    for event, stage in life:
        event()
        assert folder.stage() is stage
        for earlier in (Stage.OPEN, Stage.STARTED)[: 1 + (stage is not Stage.OPEN)]:
            with pytest.raises(tp.InputError, match="cannot become"):
                folder.enter(earlier)
