"""Paillier on bare integers. Nothing here knows an array's bound or decimals."""
