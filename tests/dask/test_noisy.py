"""A noisy job on real servers and workers, where the stored values' labels must hold across links and copies of C2."""

import numpy as np
import pytest
from servers.deployment import wait


@pytest.mark.slow
def test_a_noisy_job_runs_on_workers(cloud):
    site, tables = cloud.site, {"north": [[0, 40]] * 600, "south": [[40, 10]] * 300}
    site.c1.config = cloud.config("scheduled", dask={"scheduler": cloud.scheduler.address, "shard_rows": 250})
    site.c1.start()
    job = site.job(epsilon=1000, labels=False, init_rows=None)
    for name, table in tables.items():
        site.owner(job, name).upload(np.array(table))
    assert wait(site.owner(job)).state == "done"
    (result,) = site.owner(job).fetch()
    site.c1.kill()
    assert result.centers == pytest.approx(np.array([[0, 40], [40, 10]]), abs=1)
    assert result.sizes.tolist() == pytest.approx([600, 300], abs=3)
    assert [node.take_events().count("open") for node in cloud.workers] == [2, 2]
