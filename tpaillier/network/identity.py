"""Who someone is: an Ed25519 key with a self-signed certificate, which others pin. No authority is involved."""

import datetime
import hashlib
import hmac
import os
import re
from dataclasses import dataclass, field

import msgspec
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import NameOID

from tpaillier.core.errors import FormatError, InputError
from tpaillier.core.io.files import NewFile, StrPath, read_file, write_files
from tpaillier.core.io.formats import Format, damaged
from tpaillier.keys import sealing

NAME = r"[^\W_][\w.-]{0,39}"
FINGERPRINT = r"[0-9a-f]{4}(?:-[0-9a-f]{4}){7}"

_PIN = re.compile(rf"({NAME})=({FINGERPRINT})")
_FILE_LIMIT = 1 << 14
_SEED_BYTES = 32


class IdentityHeader(msgspec.Struct, frozen=True):
    name: str
    fingerprint: str


IDENTITY_FORMAT = Format("identity", 1, IdentityHeader)


@dataclass(frozen=True)
class Certificate:
    """The public part of an identity. The name is its holder's own claim; only the fingerprint is checked."""

    name: str
    der: bytes = field(repr=False)

    @property
    def fingerprint(self) -> str:
        return fingerprint_of(self.der)

    @property
    def pem(self) -> bytes:
        return x509.load_der_x509_certificate(self.der).public_bytes(Encoding.PEM)


@dataclass(frozen=True)
class Identity:
    certificate: Certificate
    key: Ed25519PrivateKey = field(repr=False)

    def tag(self, data: bytes) -> str:
        """A name for `data` that only this identity can compute, so it shows others nothing of the data."""
        secret = hmac.digest(self.key.private_bytes_raw(), b"tpaillier tag", "sha256")
        return hmac.digest(secret, data, "sha256")[:16].hex()


def fingerprint_of(der: bytes) -> str:
    """The first 128 bits of a certificate's SHA-256."""
    digest = hashlib.sha256(der).hexdigest()
    return "-".join(digest[at : at + 4] for at in range(0, 32, 4))


def identity_files(name: str) -> tuple[str, str]:
    """The names of the secret file and the public one."""
    if not re.fullmatch(NAME, name) or len(name.encode()) > 64:
        raise InputError(f"{name!r} cannot be a name; use up to 40 letters, digits, dots, dashes and underscores")
    return f"{name}.identity", f"{name}.cert"


def _subject(name: str, key: Ed25519PublicKey) -> x509.Name:
    """It is bound to the key, so that no two identities have the same subject."""
    serial = hashlib.sha256(key.public_bytes_raw()).hexdigest()[:32]
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name), x509.NameAttribute(NameOID.SERIAL_NUMBER, serial)])


def _certify(name: str, key: Ed25519PrivateKey) -> Certificate:
    subject = _subject(name, key.public_key())
    # A pin ends when its file is removed, so neither a date nor a wrong clock should end it.
    signed = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime.datetime(1970, 1, 1))
        .not_valid_after(datetime.datetime(9999, 12, 31, 23, 59, 59))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, None)
    )
    return Certificate(name, signed.public_bytes(Encoding.DER))


def new_identity(name: str, passphrase: str | None) -> tuple[Identity, list[NewFile]]:
    """An identity, and its two files to be written."""
    secret_file, public_file = identity_files(name)
    key = Ed25519PrivateKey.generate()
    certificate = _certify(name, key)
    data = IDENTITY_FORMAT.dumps(
        IdentityHeader(name, certificate.fingerprint), key.private_bytes_raw() + certificate.der
    )
    secret = NewFile(secret_file, sealing.seal(data, passphrase), secret=True)
    return Identity(certificate, key), [secret, NewFile(public_file, certificate.pem, secret=False)]


def create_identity(name: str, folder: StrPath, passphrase: str | None = None) -> Identity:
    identity, files = new_identity(name, passphrase)
    write_files(folder, files)
    return identity


def load_identity(path: StrPath, passphrase: str | None = None) -> Identity:
    data, source = read_file(path, _FILE_LIMIT), str(path)
    if is_certificate(data):
        raise FormatError(f"{source} is the public part of an identity; give the .identity file")
    header, body = IDENTITY_FORMAT.loads(sealing.unseal(data, passphrase, source), source)
    try:
        key = Ed25519PrivateKey.from_private_bytes(body[:_SEED_BYTES])
        matches = x509.load_der_x509_certificate(body[_SEED_BYTES:]).public_key() == key.public_key()
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        matches = False
    if not matches:
        raise damaged(source, "its key does not match its certificate")
    return Identity(Certificate(header.name, body[_SEED_BYTES:]), key)


def is_certificate(data: bytes) -> bool:
    return data.lstrip().startswith(b"-----BEGIN CERTIFICATE-----")


def load_certificate(path: StrPath) -> Certificate:
    return parse_certificate(read_file(path, _FILE_LIMIT), path)


def parse_certificate(data: bytes, source: object) -> Certificate:
    """The first certificate in PEM form that the data holds."""
    try:
        parsed = x509.load_pem_x509_certificate(data)
        (name,) = (str(part.value) for part in parsed.subject.get_attributes_for_oid(NameOID.COMMON_NAME))
        parsed.verify_directly_issued_by(parsed)
        if not isinstance(key := parsed.public_key(), Ed25519PublicKey) or parsed.subject != _subject(name, key):
            name = ""
    except Exception:  # cryptography has a different error for each way in which a certificate can be wrong.
        name = ""
    if not re.fullmatch(NAME, name):
        raise FormatError(f"{source} is not a certificate, or is damaged; use the .cert file from `tpaillier identity`")
    return Certificate(name, parsed.public_bytes(Encoding.DER))


def named_fingerprint(given: StrPath) -> tuple[str, str]:
    """An owner's name and fingerprint, from the text NAME=FINGERPRINT or the path of its certificate."""
    if match := _PIN.fullmatch(str(given)):
        return match[1], match[2]
    if "=" in str(given) and not os.path.exists(given):
        raise InputError(f"{str(given)[:100]!r} is not NAME=FINGERPRINT; copy the line that `tpaillier identity` gave")
    certificate = load_certificate(given)
    return certificate.name, certificate.fingerprint


def load_pin(path: StrPath) -> tuple[str, str]:
    """A name and a fingerprint, from a file that holds NAME=FINGERPRINT."""
    if match := _PIN.fullmatch(read_file(path, _FILE_LIMIT).decode(errors="replace").strip()):
        return match[1], match[2]
    raise FormatError(f"{path} does not hold NAME=FINGERPRINT; remove it, and run `tpaillier admit` again")
