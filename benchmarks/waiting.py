"""What 50 waiting owners add to the job that they wait for. Run `python -m benchmarks.waiting` on an idle machine.

The owners are threads of this process, so on a small machine their own work counts against the job too.
"""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import tpaillier as tp
from benchmarks.sections import LINKS
from benchmarks.servers import Clouds
from tpaillier.jobs.authoring import ServerPair, save_job
from tpaillier.network.identity import create_identity

OWNERS = 50
TARGET = 0.2


def run_job(clouds: Clouds, name: str, waiting: int, passes: int) -> tuple[float, float]:
    """The job's seconds from its last upload to its end, and C1's CPU seconds in that time."""
    root, generator = clouds.root, np.random.default_rng(0)
    ends = zip(clouds.addresses, (root / "c1.cert", root / "c2.cert"), strict=True)
    servers = ServerPair.from_parts(root / "c1", *ends)
    columns = {f"x{column}": [0, 255] for column in range(10)}
    settings = {"columns": columns, "decimals": 0, "k": 4, "max_iter": passes, "fixed_iterations": True}
    certificates = sorted((root / "owners").glob("o-*.cert"))
    save_job(root / f"{name}.toml", servers, certificates, settings)
    owners = [tp.open_job(root / f"{name}.toml", path.with_suffix(".identity")) for path in certificates]
    for owner in owners:
        owner.upload(generator.integers(0, 256, (40, len(columns))))
    c1 = clouds.processes["C1"]
    start, before = time.monotonic(), sum(c1.cpu_times()[:2])
    with ThreadPoolExecutor(OWNERS) as pool:
        statuses = [pool.submit(owner.status, timeout=600) for owner in owners[:waiting]]
        while f"({name}): done" not in (log := (root / "C1.log").read_text()):
            if "held up" in log or c1.status() == "zombie":
                raise RuntimeError(f"the job did not run through; C1's log:\n{log}")
            time.sleep(0.05)
        spent = time.monotonic() - start, sum(c1.cpu_times()[:2]) - before
    if any(status.result().state != "done" for status in statuses):
        raise RuntimeError("an owner did not see the job end")
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=40, help="of each job")
    parser.add_argument("--turns", type=int, default=3, help="jobs of each kind, of which the median counts")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as keys, Clouds() as clouds:
        tp.generate_keys().save(keys)
        clouds.set_up({"link": LINKS["loopback"], "keys": keys})
        for number in range(OWNERS):
            create_identity(f"o-{number}", clouds.root / "owners")
        clouds.start("C1", "answers with", "tpaillier", "serve", "c1.toml")
        turns = [
            [run_job(clouds, f"job-{turn}-{waiting}", waiting, arguments.passes) for waiting in (0, OWNERS)]
            for turn in range(arguments.turns)
        ]
    alone, awaited = np.median(turns, axis=0)
    for what, (seconds, cpu) in {"nobody waits": alone, f"{OWNERS} owners wait": awaited}.items():
        print(f"{what}: {seconds:.1f} s, and {cpu:.1f} s of C1's CPU")
    added = awaited[0] / alone[0] - 1
    print(f"They add {added:.0%} to the job's time: {'met' if added <= TARGET else 'MISSED'} (at most {TARGET:.0%})")


if __name__ == "__main__":
    main()
