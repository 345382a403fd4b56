"""Making a key certificate from a public half by each party, over a link or by way of a file."""

from dataclasses import dataclass
from typing import Self

from tpaillier.core.errors import KeyMismatchError
from tpaillier.core.io.formats import Format, join_ints, split_ints
from tpaillier.core.link import Link
from tpaillier.core.public_key import PublicKey, stored_key
from tpaillier.threshold.certificate import KeyCertificate, challenges
from tpaillier.threshold.partial import check_pair
from tpaillier.threshold.proof import REPETITIONS
from tpaillier.threshold.share import KeyShare, ShareHeader, root_factors

HALF_FORMAT = Format("certificate-half", 1, ShareHeader)


@dataclass(frozen=True)
class CertificateHalf:
    """One party's factor of each root."""

    public: PublicKey
    role: int
    epoch: str
    factors: list[int]

    @classmethod
    def of(cls, share: KeyShare) -> Self:
        return cls(share.public, share.role, share.epoch, root_factors(share, challenges(share.public)))

    def to_bytes(self) -> bytes:
        header = ShareHeader(self.public.n, 1 if self.role == 1 else 2, self.epoch)
        return HALF_FORMAT.dumps(header, join_ints(self.factors, self.public.n))

    @classmethod
    def from_bytes(cls, data: bytes, source: str) -> Self:
        header, body = HALF_FORMAT.loads(data, source)
        public = stored_key(header.n, source)
        return cls(public, header.role, header.epoch, split_ints(body, REPETITIONS, public.n, source))


def join_halves(own: CertificateHalf, other: CertificateHalf) -> KeyCertificate:
    check_pair(own, other, "halves")
    roots = [a * b % own.public.n for a, b in zip(own.factors, other.factors, strict=True)]
    return KeyCertificate(own.public, roots, "the other party's half")


def certify_together(link: Link, share: KeyShare) -> KeyCertificate:
    """Both parties call it. One round."""
    own, n = CertificateHalf.of(share), share.public.n
    link.send_ints("certificate.half", own.factors, n)
    other = CertificateHalf(own.public, 3 - own.role, own.epoch, link.receive_ints("certificate.half", REPETITIONS, n))
    try:
        return join_halves(own, other)
    except KeyMismatchError:
        raise link.reject("sent a wrong half of the key's certificate; nothing was stored") from None
