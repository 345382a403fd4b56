"""The one file that an operator hands out: a server's role, address, certificate and key. All of it is public."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

from tpaillier.core.errors import FormatError, InputError, KeyMismatchError
from tpaillier.core.io.files import StrPath
from tpaillier.core.public_key import PublicKey, stored_key
from tpaillier.network.config import convert, read_toml
from tpaillier.network.identity import Certificate, parse_certificate
from tpaillier.network.tls import Address


class _Fields(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    version: Literal[1]
    role: Literal["c1", "c2"]
    address: str
    certificate: str
    modulus: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]+\Z")] | None = None

    def __post_init__(self) -> None:
        Address.parse(self.address)


@dataclass(frozen=True)
class ServerFile:
    """`public` is None until the server has a key. The file also serves wherever a .cert file does."""

    role: int
    address: str
    certificate: Certificate
    public: PublicKey | None = None

    @classmethod
    def load(cls, path: StrPath) -> "ServerFile":
        table = read_toml(path)
        if "certificate" not in table:
            raise FormatError(f"{path} is not a server file; ask the operator for the one from `tpaillier publish`")
        if table.get("version", 1) != 1:
            raise FormatError(f"{path} is not a server file of version 1, which this release reads; upgrade tpaillier")
        fields = convert(table, _Fields, path)
        public = None if fields.modulus is None else stored_key(int(fields.modulus, 16), str(path))
        return cls(int(fields.role[1]), fields.address, parse_certificate(fields.certificate.encode(), path), public)

    def to_bytes(self, notes: Sequence[str] = ()) -> bytes:
        """`notes` are lines for the reader, which go in as comments."""
        lines = [
            "# A tpaillier server. All of this is public. `tpaillier inspect` shows the fingerprints.",
            *(f"# {note}".rstrip() for note in notes),
            f'version = 1\nrole = "c{self.role}"\naddress = "{self.address}"',
            f'certificate = """\n{self.certificate.pem.decode()}"""',
            *([] if self.public is None else [f'modulus = "{self.public.n:x}"']),
        ]
        return "".join(f"{line}\n" for line in lines).encode()


def load_servers(paths: Sequence[StrPath]) -> tuple[ServerFile, ServerFile, PublicKey]:
    """C1, C2 and their common key, from their two files in either order."""
    files = [ServerFile.load(path) for path in paths]
    if sorted(file.role for file in files) != [1, 2]:
        raise InputError("a job needs two server files, C1's and C2's; ask each operator for theirs")
    keys = []
    for path, file in zip(paths, files, strict=True):
        if file.public is None:
            raise InputError(f"{path} has no key yet; ask its operator to run `tpaillier publish` after the ceremony")
        keys.append(file.public)
    if keys[0] != keys[1]:
        raise KeyMismatchError(f"{paths[0]} and {paths[1]} name different keys; ask both operators for a new file")
    c1, c2 = sorted(files, key=lambda file: file.role)
    return c1, c2, keys[0]
