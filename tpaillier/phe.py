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
    """Turn phe's public key into ours.

    Parameters
    ----------
    key : phe.PaillierPublicKey
        The key.

    Returns
    -------
    PublicKey
        The same modulus. Both libraries use the generator g = N + 1.
    """
    _expect(key, PaillierPublicKey, "a phe PaillierPublicKey")
    return PublicKey(key.n)


def export_public_key(public: PublicKey) -> PaillierPublicKey:
    """Turn our public key into phe's, so that a program can encrypt with phe.

    Parameters
    ----------
    public : PublicKey
        A public key of either mode, such as `keys.public`.

    Returns
    -------
    phe.PaillierPublicKey
        The same modulus. Both libraries use the generator g = N + 1.
    """
    _expect(public, PublicKey, "a PublicKey, such as keys.public")
    return PaillierPublicKey(public.n)


def import_private_key(key: PaillierPrivateKey) -> Keys:
    """Turn phe's private key into asymmetric keys. `tp.split_keys` makes threshold keys of it.

    Parameters
    ----------
    key : phe.PaillierPrivateKey
        The key.

    Returns
    -------
    Keys
        Keys in which C2 holds the whole secret.
    """
    _expect(key, PaillierPrivateKey, "a phe PaillierPrivateKey")
    return asymmetric_keys(PrivateKey(key.p, key.q))


def export_private_key(keys: Keys) -> PaillierPrivateKey:
    """Turn asymmetric keys into phe's private key.

    Parameters
    ----------
    keys : Keys
        Asymmetric keys. A threshold key has no private key.

    Returns
    -------
    phe.PaillierPrivateKey
        The same key.
    """
    private = _private_of(keys)
    return PaillierPrivateKey(export_public_key(private.public), private.p, private.q)


def import_numbers(numbers: object, *, bits: int, base: int | None = None) -> EncryptedArray:
    """Turn phe's encrypted numbers into an encrypted array, exactly.

    Parameters
    ----------
    numbers : phe.EncryptedNumber, or nested lists of them
        Numbers under one key.
    bits : int
        The caller vouches that every value is below 2^bits in magnitude, since phe keeps no bound.
    base : int, optional
        The BASE of the EncodedNumber class that they were encoded with, by default phe's own. A number does not
        record it, and a wrong one gives wrong values.

    Returns
    -------
    EncryptedArray
        The numbers, in the shape of the lists.

    Examples
    --------
    >>> import tpaillier as tp
    >>> from tpaillier import phe as bridge
    >>> keys = tp.generate_keys()
    >>> theirs = bridge.export_public_key(keys.public)
    >>> keys.decrypt(bridge.import_numbers([theirs.encrypt(1.5), theirs.encrypt(-4)], bits=16) * 2).tolist()
    [3.0, -8.0]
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
    """Turn an encrypted array into phe's encrypted numbers.

    Integers, and numbers that came from phe, stay exact. Other values decrypt to the nearest float.

    Parameters
    ----------
    array : EncryptedArray
        An array that is not packed.
    base : int, optional
        The BASE of the EncodedNumber class that will decode them, by default phe's own. 10 keeps decimals
        exact.

    Returns
    -------
    phe.EncryptedNumber, or nested lists of them
        One for each entry, in the array's shape.
    """
    _expect(array, EncryptedArray, "an EncryptedArray")
    key = export_public_key(array.public)
    ciphertexts, exponent = to_base(array, _base(base))
    return objects((EncryptedNumber(key, cell, exponent) for cell in ciphertexts.flat), array.shape).tolist()


def load_public_key(path: StrPath) -> PublicKey:
    """Read a public key from one of pheutil's files.

    Parameters
    ----------
    path : str or path
        A file from `pheutil extract` or `pheutil genpkey`.

    Returns
    -------
    PublicKey
        The key.

    Raises
    ------
    FormatError
        If the file is damaged, or names a generator other than g = N + 1.
    """
    return pheutil.parse_public_key(read_file(path, KEY_FILE_LIMIT), str(path))


def save_public_key(public: PublicKey, path: StrPath) -> None:
    """Write a public key to a file for `pheutil encrypt`.

    Parameters
    ----------
    public : PublicKey
        A public key of either mode, such as `keys.public`.
    path : str or path
        Where to write. A file that is there already is never overwritten.
    """
    _expect(public, PublicKey, "a PublicKey, such as keys.public")
    write_file(path, pheutil.dump_public_key(public))


def load_private_key(path: StrPath) -> Keys:
    """Read a private key from one of pheutil's files.

    Parameters
    ----------
    path : str or path
        A file from `pheutil genpkey`. It may hold the secret as p and q, or as lambda and mu.

    Returns
    -------
    Keys
        Asymmetric keys.

    Raises
    ------
    FormatError
        If the file is damaged, or is for a generator other than g = N + 1.
    """
    return asymmetric_keys(pheutil.parse_private_key(read_file(path, KEY_FILE_LIMIT), str(path)))


def save_private_key(keys: Keys, path: StrPath) -> None:
    """Write a private key to an owner-only file for `pheutil decrypt`. That format cannot be sealed.

    Parameters
    ----------
    keys : Keys
        Asymmetric keys. A threshold key has no private key.
    path : str or path
        Where to write. A file that is there already is never overwritten.
    """
    write_file(path, pheutil.dump_private_key(_private_of(keys)), secret=True)


def load_number(public: PublicKey, path: StrPath, *, bits: int) -> EncryptedArray:
    """Read one encrypted number from a file of pheutil's.

    Parameters
    ----------
    public : PublicKey
        The key that it is under, with the generator g = N + 1. The file does not say, so the caller vouches.
    path : str or path
        A file from `pheutil encrypt`.
    bits : int
        The caller vouches that every value is below 2^bits in magnitude, since phe keeps no bound.

    Returns
    -------
    EncryptedArray
        The number, with the shape ().
    """
    _expect(public, PublicKey, "a PublicKey, such as keys.public")
    ciphertext, exponent = pheutil.parse_number(read_file(path, KEY_FILE_LIMIT), str(path))
    return from_base(public, [ciphertext], [exponent], (), whole_number("bits", bits, 1))


def save_number(array: EncryptedArray, path: StrPath) -> None:
    """Write one encrypted number to a file for pheutil.

    Parameters
    ----------
    array : EncryptedArray
        An array that holds exactly one number.
    path : str or path
        Where to write. A file that is there already is never overwritten.
    """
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
