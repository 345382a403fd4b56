"""Verdicts stay with the serving C1 and a copy of C2 when the passes run on workers."""

import pytest
from servers.deployment import until


@pytest.mark.slow
def test_a_job_on_workers_outlives_kills_of_c1_within_its_verdicts(cloud):
    site = cloud.site
    site.c1.config = cloud.config("scheduled", dask={"scheduler": cloud.scheduler.address})
    site.c1.kill_at("(before|after) write verdict-0-0 again")
    site.c1.start()
    job = site.upload(site.job())
    until(lambda: "closed" in site.c1.files(job), 120)
    site.check(job)
    assert len(site.c1.killed) == 2
    site.c1.kill()
    (site.c1.switches / "kill").unlink()
