"""The work on each row, on shares. It knows no key and no ciphertext."""
