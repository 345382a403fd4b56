"""Keys and numbers to and from python-paillier (phe), and the JSON files of its `pheutil` program.

phe is licensed under GPL-3.0. This is the only module that imports it, and no other module imports this one.
"""

from typing import Any

from phe import EncodedNumber, EncryptedNumber, PaillierPrivateKey, PaillierPublicKey

from tpaillier.core.array import EncryptedArray
from tpaillier.core.asymmetric import PrivateKey
from tpaillier.core.errors import InputError, UsageError
from tpaillier.core.io.files import StrPath, read_file, write_file
from tpaillier.core.numbers.encoding import as_numbers, objects, whole_number
from tpaillier.core.public_key import KEY_FILE_LIMIT, PublicKey
from tpaillier.interop import pheutil
from tpaillier.interop.bases import from_base, to_base
from tpaillier.keys.both import Keys, asymmetric_keys, private_key_of

__all__ = [
    "export_numbers",
    "export_private_key",
    "export_public_key",
    "import_numbers",
    "import_private_key",
    "import_public_key",
    "load_number",
    "load_private_key",
    "load_public_key",
    "save_number",
    "save_private_key",
    "save_public_key",
]


def import_public_key(key: PaillierPublicKey) -> PublicKey:
    """Our form of a phe public key."""
    _expect(key, PaillierPublicKey, "a phe PaillierPublicKey")
    return PublicKey(key.n)


def export_public_key(public: PublicKey) -> PaillierPublicKey:
    """phe's form of a public key of either mode."""
    _expect(public, PublicKey, "a PublicKey, such as keys.public")
    return PaillierPublicKey(public.n)


def import_private_key(key: PaillierPrivateKey) -> Keys:
    """Asymmetric keys from a phe private key. `tp.split_keys` makes threshold keys of one."""
    _expect(key, PaillierPrivateKey, "a phe PaillierPrivateKey")
    return asymmetric_keys(PrivateKey(key.p, key.q))


def export_private_key(keys: Keys) -> PaillierPrivateKey:
    """phe's form of asymmetric keys."""
    private = _private_of(keys)
    return PaillierPrivateKey(export_public_key(private.public), private.p, private.q)


def import_numbers(numbers: object, *, bits: int, base: int | None = None) -> EncryptedArray:
    """One EncryptedNumber, or nested lists of them, exactly. The caller vouches that each value is below 2^bits.

    `base` is the BASE of the EncodedNumber class that they were encoded with, which a number does not record.
    """
    array = as_numbers(numbers)
    flat = array.reshape(-1).tolist()
    if not flat:
        raise InputError("there are no numbers to import, and so no key; give at least one EncryptedNumber")
    for number in flat:
        _expect(number, EncryptedNumber, "a phe EncryptedNumber, or a rectangular list of them")
    public, *others = map(import_public_key, {number.public_key for number in flat})
    for other in others:
        public.check_same(other)
    # phe need not re-randomise: we do when the result leaves.
    ciphertexts = [number.ciphertext(be_secure=False) for number in flat]
    exponents = [number.exponent for number in flat]
    return from_base(public, ciphertexts, exponents, array.shape, whole_number("bits", bits, 1), _base(base))


def export_numbers(array: EncryptedArray, *, base: int | None = None) -> Any:
    """An EncryptedNumber for each entry, in nested lists of the array's shape.

    Integers and imported numbers stay exact. Other values decrypt to the nearest float.
    """
    _expect(array, EncryptedArray, "an EncryptedArray")
    key = export_public_key(array.public)
    ciphertexts, exponent = to_base(array, _base(base))
    return objects((EncryptedNumber(key, cell, exponent) for cell in ciphertexts.flat), array.shape).tolist()


def load_public_key(path: StrPath) -> PublicKey:
    """Read the public key from a file of `pheutil extract` or `pheutil genpkey`."""
    return pheutil.parse_public_key(read_file(path, KEY_FILE_LIMIT), str(path))


def save_public_key(public: PublicKey, path: StrPath) -> None:
    """Write a new file for `pheutil encrypt`."""
    _expect(public, PublicKey, "a PublicKey, such as keys.public")
    write_file(path, pheutil.dump_public_key(public))


def load_private_key(path: StrPath) -> Keys:
    """Read a file of `pheutil genpkey` as asymmetric keys."""
    return asymmetric_keys(pheutil.parse_private_key(read_file(path, KEY_FILE_LIMIT), str(path)))


def save_private_key(keys: Keys, path: StrPath) -> None:
    """Write a new, owner-only file for `pheutil decrypt`. That format cannot be sealed."""
    write_file(path, pheutil.dump_private_key(_private_of(keys)), secret=True)


def load_number(public: PublicKey, path: StrPath, *, bits: int) -> EncryptedArray:
    """Read a pheutil ciphertext. The caller vouches that it is under this key and that its value is below 2^bits."""
    _expect(public, PublicKey, "a PublicKey, such as keys.public")
    ciphertext, exponent = pheutil.parse_number(read_file(path, KEY_FILE_LIMIT), str(path))
    return from_base(public, [ciphertext], [exponent], (), whole_number("bits", bits, 1))


def save_number(array: EncryptedArray, path: StrPath) -> None:
    """Write one encrypted number to a new file for pheutil."""
    _expect(array, EncryptedArray, "an EncryptedArray")
    write_file(path, pheutil.dump_array(array))


def _expect(value: object, kind: type, what: str) -> None:
    if not isinstance(value, kind):
        raise UsageError(f"expected {what}, but found {type(value).__name__}")


def _private_of(keys: Keys) -> PrivateKey:
    _expect(keys, Keys, "asymmetric Keys")
    return private_key_of(keys, "export; phe can use their public key")


def _base(base: int | None) -> int:
    return whole_number("base", EncodedNumber.BASE if base is None else base, 2, 1 << 64)
