"""`np.average`, `np.mean` and `np.sum` over a list of packed arrays.

numpy does not dispatch on a list's items. It asks each for an array, and a packed one has no single numbers to
give. If it answers with an array of no dimensions, numpy takes it whole, and multiplies, adds and divides it with
its own operators. That is right along axis 0 and wrong along any other, and the axis shows only in numpy's frame.
So the frame is read, and whatever is not plainly one of these three calls is refused.
"""

from types import FrameType

from tpaillier.core.arithmetic.linear import Encrypted
from tpaillier.core.numbers.encoding import encode_operand, objects

_FUNCTIONS = ("average", "_mean", "_wrapreduction")  # Where the three turn their argument into an array.


def is_taken_whole(array: Encrypted, caller: FrameType) -> bool:
    """Whether `caller` is numpy, reducing a list that holds this packed array along axis 0."""
    in_numpy = caller.f_globals.get("__name__", "").startswith("numpy.") and caller.f_code.co_name in _FUNCTIONS
    if not array.packing or not in_numpy:
        return False
    arguments = caller.f_locals
    if arguments.get("axis") not in (0, (0,)):
        return False
    if (weights := arguments.get("weights")) is not None:
        # Left to the steps, an overflow would ask for the room of one step and not of them all.
        total = sum(map(abs, objects(encode_operand(weights).mantissas).flat))
        if all(getattr(other, "need", None) == array.need for other in arguments.get("a", ())):
            array.packing.check_room(array.need * total)
    return True
