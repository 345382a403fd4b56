"""Sums and plain multiples of encrypted arrays, as Python and numpy spell them."""
