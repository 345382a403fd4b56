"""A public proof that N is square-free, after Goldberg, Reyzin, Sagga and Baldimtsi.

It is the N-th roots of eight hashed numbers. If a prime p divides both N and phi(N), as a repeated factor
does, then at most one unit in p has such a root. Under such an N a ciphertext could have several plaintexts.
"""

import os
from pathlib import Path
from typing import Self

from tpaillier.core import kernel
from tpaillier.core.errors import KeyMismatchError, StorageError
from tpaillier.core.io.files import StrPath, read_file, write_file
from tpaillier.core.io.formats import Format, byte_width, join_ints, split_ints
from tpaillier.core.public_key import KEY_FILE_LIMIT, KeyHeader, PublicKey, stored_key
from tpaillier.core.security import digest
from tpaillier.threshold.proof import REPETITIONS, has_small_factor

CERTIFICATE_FILE = "key.certificate"
CERTIFICATE_FORMAT = Format("key-certificate", 1, KeyHeader)


def challenges(public: PublicKey) -> list[int]:
    """The numbers whose roots certify the key. Each party hashes them itself: a chosen root would decrypt."""
    n, width = public.n, byte_width(public.n)
    hashes = (digest("key certificate", n.to_bytes(width), index, size=width + 16) for index in range(REPETITIONS))
    return [int.from_bytes(data) % n for data in hashes]


class KeyCertificate:
    """Shows that `public` is a key under which proved partial decryptions cannot lie. Only a valid one can be made."""

    def __init__(self, public: PublicKey, roots: list[int], source: str = "the certificate") -> None:
        wanted = challenges(public)
        if has_small_factor(public) or not public.raw.are_ciphertexts(wanted):
            raise KeyMismatchError(f"key {public.fingerprint} has a small factor and cannot be certified; replace it")
        if kernel.power(roots, public.n, public.n) != wanted:
            raise KeyMismatchError(
                f"{source} does not certify key {public.fingerprint}; have both parties run `tpaillier certify` again"
            )
        self.public = public
        self._roots = roots

    def __repr__(self) -> str:
        return f"KeyCertificate(key={self.public.fingerprint})"

    def to_bytes(self) -> bytes:
        """Give the bytes that `save` writes. They are public."""
        return CERTIFICATE_FORMAT.dumps(KeyHeader(self.public.n), join_ints(self._roots, self.public.n))

    @classmethod
    def from_bytes(cls, data: bytes, source: str = "the data") -> Self:
        """Read and check a certificate from `data` that `to_bytes` gave. `source` is what an error calls the bytes."""
        header, body = CERTIFICATE_FORMAT.loads(data, source)
        public = stored_key(header.n, source)
        return cls(public, split_ints(body, REPETITIONS, public.n, source), source)

    def save(self, path: StrPath) -> None:
        """Write the certificate to a new file, which `tp.load_key_certificate` reads.

        Parameters
        ----------
        path : str or path
            Where to write. A file that is there already is never overwritten.
        """
        write_file(path, self.to_bytes())


def load_key_certificate(path: StrPath) -> KeyCertificate:
    """Read and check the public proof that a key is not rigged, for whoever checks a published decryption.

    Parameters
    ----------
    path : str or path
        The certificate's file, or a key folder that holds it.

    Returns
    -------
    KeyCertificate
        What `tp.combine` takes as `certificate`.
    """
    file = Path(path, CERTIFICATE_FILE) if os.path.isdir(path) else path
    if file is not path and not os.path.lexists(file):
        raise StorageError(f"{path} has no {CERTIFICATE_FILE}; the key's holders can make one with `tpaillier certify`")
    return KeyCertificate.from_bytes(read_file(file, KEY_FILE_LIMIT), str(file))
