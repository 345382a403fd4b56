"""The one thing that protocols need from a key: opening blinded ciphertexts to C2."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from tpaillier.core import kernel
from tpaillier.core.errors import UsageError
from tpaillier.core.link import Link
from tpaillier.core.paillier.noise import Noise, uniform_noise
from tpaillier.core.public_key import PublicKey
from tpaillier.core.security import random_units


class KeyBackend(ABC):
    """One party's side of a key. Subclass it to keep or use the key in a way of your own.

    Every protocol asks one thing of a key, which is called an opening: C1 has ciphertexts that were just
    masked, and C2 must get their plaintexts. C1 has one instance of the class and C2 another, and each runs
    its half of the opening over a link.

    Parameters
    ----------
    public : PublicKey
        A standard Paillier key, with g = N + 1. Both parties have the same.
    role : {1, 2}
        1 at C1, which holds the ciphertexts, and 2 at C2, which reads the masked plaintexts.
    epoch : str, optional
        A public name for this edition of the secrets. Set it if your secrets can be replaced under one
        public key, so that an old one is refused when it meets a new one.

    Attributes
    ----------
    mode : str
        A short public name for the kind of backend, which a subclass must set. The parties compare it, the
        public key and the epoch before they do any work.
    noise : object
        The library's own store of randomness for this party. Leave it as it is.

    See Also
    --------
    check_backend : Tests a subclass against this contract.

    Notes
    -----
    A subclass sets `mode`, calls this constructor, and writes `open_as_c1` and `open_as_c2`. For servers,
    `connect` and Dask workers it also writes `load`. `to_bytes` and `from_bytes` are optional.

    - **C1 must not be able to decrypt alone**, and must learn nothing about the plaintexts in an opening. It
      knows the masks, so a plaintext would give it the data.
    - **The sizes of the messages depend only on the key and the number of ciphertexts.**
    - **One instance serves many links at once**, each in a thread of its own. Keep no state between
      openings, and put a lock around a device that does one thing at a time.
    - **Let errors of the link pass.** For a message that is wrong, raise ``link.reject("did what")``. Any
      exception ends the link. The peer is told the text of a tpaillier error, so put no secret there, and
      only the class name of any other. A server tries the job again later, on a new link.

    Examples
    --------
    A backend whose C2 hands each ciphertext to a function of yours:

    >>> import tpaillier as tp
    >>> class Delegating(tp.KeyBackend):
    ...     mode = "delegating"
    ...
    ...     def __init__(self, public, decrypt=None):
    ...         super().__init__(public, role=1 if decrypt is None else 2)
    ...         self.decrypt = decrypt
    ...
    ...     def open_as_c1(self, link, blinded):
    ...         link.send_ints("ciphertexts", blinded.take(), self.public.n**2)
    ...
    ...     def open_as_c2(self, link, count):
    ...         return [self.decrypt(c) for c in link.receive_ints("ciphertexts", count, self.public.n**2)]
    >>> p, q = 2**521 - 1, 2**607 - 1  # Well-known primes, so this key hides nothing.
    >>> n, phi = p * q, (p - 1) * (q - 1)
    >>> public = tp.PublicKey(n)
    >>> c2 = Delegating(public, lambda c: pow(c, phi, n * n) // n * pow(phi, -1, n) % n)
    >>> with tp.local_pair(tp.Keys(Delegating(public), c2), isolate=False) as pair:
    ...     pair.reveal(pair.multiply(public.encrypt([3, -7]), public.encrypt([5, 2]))).tolist()
    [15, -14]
    """

    mode: str

    def __init__(self, public: PublicKey, role: int, epoch: str = "") -> None:
        if role not in (1, 2):
            raise UsageError(f"role must be 1 (C1) or 2 (C2), not {role!r}")
        self.public = public
        self.role = role
        self.epoch = epoch
        self.noise = Noise(self._generate_noise)

    @abstractmethod
    def open_as_c1(self, link: Link, blinded: "Blinded") -> None:
        """C1's half of an opening: send C2 what it needs to read the plaintexts.

        Parameters
        ----------
        link : Link
            The link to C2. Receive every message that your other half sends, and do not keep or close the link.
        blinded : Blinded
            The ciphertexts, which ``blinded.take()`` gives once. There may be none. They are masked and
            re-randomised already, so C2 may learn their plaintexts and even their randomness.
        """

    @abstractmethod
    def open_as_c2(self, link: Link, count: int) -> list[int]:
        """C2's half of an opening: receive the ciphertexts, and decrypt them.

        Parameters
        ----------
        link : Link
            The link to C1. Receive every message that your other half sends, and do not keep or close the link.
        count : int
            How many ciphertexts C1 has announced. It may be 0, or very large if C1 cheats, so set nothing aside
            for them before they have arrived.

        Returns
        -------
        list of int
            The `count` plaintexts in C1's order, each from 0 to N - 1. gmpy2's integers will do too.
        """

    @classmethod
    def load(cls, folder: Path, role: int, passphrase: str | None) -> Self:
        """Make one party's instance from its key folder.

        With ``backend = "module:Class"`` in its configuration, a server calls this once as it starts. So does
        each `connect`, and a Dask worker for each job, so several instances of one role may be in use at once.

        Parameters
        ----------
        folder : pathlib.Path
            The configuration's `keys`. It must hold `public.key`, as ``PublicKey.save`` writes it. Your own
            files may have any names but `c1.key` and `c2.key`. A server may not be able to write there.
        role : {1, 2}
            The party to load.
        passphrase : str or None
            The passphrase that the server was given, if any. It may serve as a device's PIN.

        Returns
        -------
        KeyBackend
            An instance with that role, for the folder's public key.
        """
        raise UsageError(f"{cls.__name__} has no `load`, so a server cannot use it; write that class method")

    def to_bytes(self) -> bytes:
        """What another process needs to rebuild C2's instance, secret included.

        Only `local_pair` asks for it, to start C2 in a process of its own. It goes over a private socket.

        Returns
        -------
        bytes
            Whatever `from_bytes` understands.
        """
        raise UsageError(
            f"{type(self).__name__} has no to_bytes and from_bytes, so it cannot move to another process; "
            "write them, or pass isolate=False"
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Rebuild C2's instance in another process.

        Parameters
        ----------
        data : bytes
            What `to_bytes` returned.

        Returns
        -------
        KeyBackend
            An instance that works like the original.
        """
        raise UsageError(f"{cls.__name__} has no from_bytes; write it, or pass isolate=False")

    def _generate_noise(self, count: int) -> list[int]:
        return uniform_noise(self.public.n, count)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(role={self.role}, key={self.public.fingerprint})"


class Blinded:
    """Ciphertexts that were masked and re-randomised just now, and can be taken once.

    The library makes these, and hands them to `KeyBackend.open_as_c1`. An opening may show C2 a ciphertext's
    randomness (its N-th root), so backends accept nothing else. The only way to make one is this constructor,
    which draws that randomness itself.

    Parameters
    ----------
    backend : KeyBackend
        C1's backend, which gives the key and the randomness.
    rows : sequence of sequences of int
        Ciphertexts. Each row becomes one, of ``mask + sum(plaintext[i] * 2**(shift * i))``.
    masks : sequence of int
        One mask for each row.
    shift : int, optional
        The bits between the plaintexts of a row.
    """

    def __init__(
        self, backend: KeyBackend, rows: Sequence[Sequence[int]], masks: Sequence[int], shift: int = 0
    ) -> None:
        self._ciphertexts: list[int] | None = backend.public.raw.add_plain(pack_fresh(backend, rows, shift), masks)

    def take(self) -> list[int]:
        """Hand over the ciphertexts. A second call raises `UsageError`.

        Returns
        -------
        list of int
            The ciphertexts, each below N squared. They may be gmpy2's integers, which ``int()`` converts.
        """
        ciphertexts, self._ciphertexts = self._ciphertexts, None
        if ciphertexts is None:
            raise UsageError("these ciphertexts were opened already; blind them again")
        return ciphertexts

    def __reduce__(self) -> str:
        raise UsageError("blinded ciphertexts cannot be copied, since they may be opened only once")


def take_blinded(blinded: Blinded) -> list[int]:
    """For backends: the ciphertexts to open, refusing anything that was not just blinded."""
    if type(blinded) is not Blinded:
        raise UsageError("only freshly blinded ciphertexts can be opened; use pair.reveal")
    return blinded.take()


def pack_fresh(backend: KeyBackend, rows: Sequence[Sequence[int]], shift: int) -> list[int]:
    """Pack each row into one ciphertext and re-randomise it."""
    public = backend.public
    pack = functools.partial(kernel.pack, shift=shift, n=public.n)
    pooled = backend.noise.pooled(len(rows))
    early, late = rows[: len(pooled)], rows[len(pooled) :]
    # Without pooled noise, s^N and the packing share one chain of squarings.
    return public.raw.add(pack(early), pooled) + pack(late, roots=random_units(public.n, len(late)))
