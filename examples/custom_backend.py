"""Writing a KeyBackend: C2's private key stays inside a device that only offers to decrypt.

Protocols ask one thing of a key: C1 has masked ciphertexts, and C2 must get their plaintexts. A backend
writes the two halves of that step, and every primitive and k-means then run on it.

Run this file to try the backend and test it. To run servers on it, put this file's folder in PYTHONPATH, call
`make_key` on the two key folders, and add this line to both configurations:

    backend = "custom_backend:DeviceBackend"
"""

import os
import tempfile
import threading
from pathlib import Path

import gmpy2
from cryptography.hazmat.primitives.asymmetric import rsa

import tpaillier as tp


class Device:
    """Stands in for a hardware module, with textbook Paillier for g = N + 1. A file stands in for its memory."""

    def __init__(self, path):
        p, q = map(int, path.read_text().split())
        self.n, self._phi = p * q, (p - 1) * (q - 1)

    @classmethod
    def create(cls, path, bits):
        factors = rsa.generate_private_key(public_exponent=65537, key_size=bits).private_numbers()
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as memory:
            print(factors.p, factors.q, file=memory)
        return cls(path)

    def decrypt(self, ciphertext):
        power = int(gmpy2.powmod_sec(ciphertext, self._phi, self.n**2))
        return power // self.n * pow(self._phi, -1, self.n) % self.n


class DeviceBackend(tp.KeyBackend):
    mode = "device"

    def __init__(self, public, device=None):
        super().__init__(public, role=1 if device is None else 2)
        self.device = device
        self.turn = threading.Lock()  # Links run in threads, and a device does one thing at a time.

    @classmethod
    def load(cls, folder, role, passphrase):
        if role == 1:
            return cls(tp.load_public_key(folder / "public.key"))
        device = Device(folder / "device")
        return cls(tp.PublicKey(device.n), device)

    def open_as_c1(self, link, blinded):
        # The library has masked and re-randomised these already. They can be taken once.
        link.send_ints("device.open", blinded.take(), self.public.n**2)

    def open_as_c2(self, link, count):
        ciphertexts = link.receive_ints("device.open", count, self.public.n**2)
        if any(gmpy2.gcd(c, self.public.n) != 1 for c in ciphertexts):
            raise link.reject("sent a number that is not a ciphertext")
        with self.turn:
            return [self.device.decrypt(c) for c in ciphertexts]


def make_key(c1_keys, c2_keys, bits=2048):
    """Have a new device make a key, and give both key folders its public half."""
    for folder in (c1_keys, c2_keys):
        Path(folder).mkdir(exist_ok=True)
    public = tp.PublicKey(Device.create(Path(c2_keys, "device"), bits).n)
    for folder in (c1_keys, c2_keys):
        public.save(Path(folder, "public.key"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as trial:
        c1_keys, c2_keys = Path(trial, "c1"), Path(trial, "c2")
        make_key(c1_keys, c2_keys)
        keys = tp.Keys(DeviceBackend.load(c1_keys, 1, None), DeviceBackend.load(c2_keys, 2, None))

        # C2 runs in a thread here. For a process of its own, import the class and add to_bytes and from_bytes.
        with tp.local_pair(keys, isolate=False) as pair:
            a, b = keys.public.encrypt([3, -7], bits=8), keys.public.encrypt([5, 2], bits=8)
            print("a * b =", pair.reveal(pair.multiply(a, b)).tolist())
            print("b <= 4:", pair.reveal(pair.less_equal(b, 4)).tolist())

        for rule in tp.check_backend(DeviceBackend, c1_keys, c2_keys):
            print("Checked:", rule)
