"""A CRF's forward and backward passes by koi, through Bonito's own calls, scaled as kernels/shared/kmer.h has them."""

from collections.abc import Sequence
from typing import Any

_LIMIT = 15  # as the kernels clamp a score
_NEVER = -1e4


def passes(tensors: Sequence[Any], k: int) -> tuple[Any, Any]:
    """`before` and `after`, each (longest + 1) × reads × states. Shorter reads are padded with stays that weigh 1."""
    import torch
    from bonito.crf.model import CTC_CRF

    longest, states = max(map(len, tensors)), 4**k
    scores = tensors[0].new_full((longest, len(tensors), states, 5), _NEVER, dtype=torch.float32)
    scores[..., 0] = 0
    levels = []
    for column, tensor in enumerate(tensors):
        frames = tensor.float().clamp(-_LIMIT, _LIMIT).reshape(len(tensor), states, 5)
        # koi sums in float32 logarithms, which stay precise only while they stay small.
        levels.append(frames.amax(dim=(1, 2)))
        scores[: len(tensor), column] = frames - levels[-1][:, None, None]
    crf, flat = CTC_CRF(k, list("NACGT")), scores.flatten(2)
    alpha, beta = crf.forward_scores(flat).double(), crf.backward_scores(flat).double()

    taken = alpha.new_zeros((longest + 1, len(tensors), 1))
    for column, level in enumerate(levels):
        taken[1 : len(level) + 1, column, 0] = level
    totals = alpha.logsumexp(dim=2, keepdim=True)
    before = alpha + taken - torch.cat([totals[:1], totals[:-1]])
    after = torch.cat([beta[1:], beta[-1:]]) + totals - totals[-1:] - torch.cat([taken[1:], taken[:1]])
    return before.exp().float().contiguous(), after.exp().float().contiguous()
