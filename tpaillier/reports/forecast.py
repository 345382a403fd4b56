"""What a job will cost, in words."""

from collections.abc import Sequence

from tpaillier.core.public_key import PublicKey
from tpaillier.protocols.kmeans.plan.plans import Plan
from tpaillier.protocols.kmeans.traffic import pass_bytes
from tpaillier.reports.numbers import number_text
from tpaillier.tables.cells import counted


def describe_traffic(public: PublicKey, plans: Sequence[Plan]) -> str:
    """One sentence. For a range of k it gives both ends."""
    ends = [bytes_text(pass_bytes(public, plan)) for plan in (plans[0], plans[-1])]
    start = f"A pass over {counted(plans[0].dimensions.rows, 'row')} sends about {ends[0]} between the parties"
    if len(plans) == 1:
        return f"{start}."
    return f"{start} at k = {plans[0].dimensions.k}, and {ends[1]} at k = {plans[-1].dimensions.k}."


def bytes_text(count: int) -> str:
    power = min(4, max(1, (len(str(count)) - 1) // 3))
    return f"{number_text(count / 1000**power, 3)} {' kMGT'[power]}B"
