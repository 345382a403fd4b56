"""One party's half of one run of the ceremony, from the greeting to its share."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import msgspec

from tpaillier.core.link import Link
from tpaillier.core.numbers.encoding import whole_number
from tpaillier.core.ot import ObliviousTransfer
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import Random, check_key_bits
from tpaillier.threshold.ceremony.biprimality import biprimes
from tpaillier.threshold.ceremony.candidates import Candidate, Search, draw_candidates
from tpaillier.threshold.ceremony.exponent import lift_exponent, share_exponent
from tpaillier.threshold.epoch import start_epoch
from tpaillier.threshold.share import KeyShare, share_bits

VERSION = 2
"""Records are replayed, so any change in a run's draws or messages, the transfers' too, needs a new one."""

_PATIENCE = 64  # Honest parties need this many times the expected candidates with probability e^-64.


@dataclass(frozen=True)
class CeremonyProgress:
    """How far a ceremony is. Candidates are independent, so `tried` passes `expected` in about a third of runs."""

    stage: str
    tried: int
    expected: int
    run: int = 1
    runs: int = 1


OnProgress: TypeAlias = Callable[[CeremonyProgress], object]


class _Hello(msgspec.Struct, frozen=True):
    version: int
    role: int
    bits: int
    runs: int = 1


def run_ceremony(
    link: Link, role: int, bits: int, *, progress: OnProgress | None = None, random: Random = os.urandom
) -> KeyShare:
    """Make a key of exactly `bits` bits with the peer, and return this party's share. Both parties call it.

    Each party learns N, its own share, and moduli that were thrown away. Nothing is stored, and it is
    for the caller to refuse a weak size. The peer is trusted to follow the protocol: see `covert_ceremony`.
    """
    with link.guard():
        agree(link, role, bits, 1)
        role, bits = int(role), int(bits)
        plan, tried = Search(bits), 0

        def report(stage: str) -> None:
            if progress is not None:
                progress(CeremonyProgress(stage, tried, plan.expected))

        ot = ObliviousTransfer(link, random)
        while tried < _PATIENCE * plan.expected:
            report("searching for a modulus")
            candidates = draw_candidates(ot, role, plan, random)  # Steps 1 and 2.
            tried += plan.batch
            if share := first_key(ot, role, bits, candidates, random, report):
                report("done")
                return share
        raise link.reject(f"let none of {tried:,} candidates pass, which is no chance; check its installation")


def first_key(
    ot: ObliviousTransfer,
    role: int,
    bits: int,
    candidates: Sequence[Candidate],
    random: Random,
    report: Callable[[str], None],
) -> KeyShare | None:
    """This party's share of the first candidate that is a Paillier modulus, if any is."""
    for candidate in biprimes(ot.link, role, bits, candidates, random):  # Step 3.
        report("sharing the key")
        public = PublicKey(candidate.n)
        summand = share_exponent(ot, role, candidate, 1 << share_bits(public), random)  # Steps 4 and 5.
        if summand is not None:
            exponent = lift_exponent(ot.link, role, public, summand, random)  # Step 6.
            return start_epoch(ot.link, role, public, exponent, random)
    return None


def agree(link: Link, role: int, bits: int, runs: int, version: int = VERSION) -> None:
    """Check the arguments, and that the peer has come for the same ceremony."""
    role = whole_number("role", role, 1, 2)
    check_key_bits(bits, insecure=True)
    link.send_message("ceremony.hello", _Hello(version, role, int(bits), runs))
    other = link.receive_message("ceremony.hello", _Hello)
    if other.version != version:
        raise link.reject(f"runs ceremony version {other.version}, not {version}; install one release on both sides")
    if other.role != 3 - role:
        raise link.reject(f"took role {other.role} against role {role}; one party must be C1 and the other C2")
    if other.bits != bits:
        raise link.reject(f"asks for a key of {other.bits} bits, not {bits}; agree on one size")
    if other.runs != runs:
        raise link.reject(f"asks for --runs {other.runs}, not {runs}; agree on one number")
