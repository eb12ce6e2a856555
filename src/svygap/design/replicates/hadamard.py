"""Columns of Sylvester's Hadamard matrix, H[r, c] = (−1)^(number of bits that r and c share).

Every column but the first is balanced, and the product of columns c and d is column c XOR d.
"""

import numpy as np

from svygap.arrays import Integers
from svygap.errors import SvygapError

_MOST_REPLICATES = 1 << 14


def balanced_columns(bits: Integers) -> tuple[Integers, int]:
    """`bits[h]` columns for each stratum h (padded with 0), and the order of the matrix.

    No product of one stratum's columns is a product of another's, so over the rows of the matrix
    the strata's sign patterns are pairwise independent.
    """
    chosen = np.zeros((len(bits), bits.max()), dtype=np.intp)
    taken, lowest_free = {0}, 1
    for stratum in np.argsort(-bits, kind="stable"):
        products = [0]
        for position in range(bits[stratum]):
            while lowest_free in taken:
                lowest_free += 1
            column = lowest_free
            while any(column ^ product in taken for product in products):
                column += 1
            if column >= _MOST_REPLICATES:
                raise SvygapError(
                    f"Balancing this design would take more than {_MOST_REPLICATES:,} replicates. "
                    "BRR suits a few PSUs to a stratum; use bootstrap() or jackknife()."
                )
            chosen[stratum, position] = column
            products += [column ^ product for product in products]
            taken.update(products)
    return chosen, 1 << max(taken).bit_length()


def patterns(columns: Integers, rows: range) -> Integers:
    """For each row and stratum, the signs of the stratum's columns read as a binary number."""
    shared = np.asarray(rows)[:, None, None] & columns
    for shift in (8, 4, 2, 1):
        shared ^= shared >> shift
    number: Integers = (shared & 1) @ (1 << np.arange(columns.shape[1]))
    return number
