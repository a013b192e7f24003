"""Slow and obvious versions of what the kernels compute."""

import numpy as np
import torch


def strand_probability(log_probs, strand):
    """That the strand stands somewhere in the frames, from torch's CTC loss over every run of frames.

    A run starts where the first base begins and ends where the last one does. Each end frame keeps only that base.
    """
    target = torch.tensor(["ACGT".index(base) + 1 for base in strand])
    scores = torch.from_numpy(log_probs).double()
    frames, first, last = len(scores), int(target[0]), int(target[-1])
    runs, lengths, weights = [], [], []
    for start in range(frames):
        fresh = 1 - scores[start - 1, first].exp() if start else 1.0
        for end in range(start + len(strand), frames + 1):
            run = scores[start:end].clone()
            run[0, torch.arange(5) != first] = -1e4
            run[-1, torch.arange(5) != last] = -1e4
            run[-2, last] = -1e4
            runs.append(run), lengths.append(end - start), weights.append(float(fresh))
    losses = torch.nn.functional.ctc_loss(
        torch.nn.utils.rnn.pad_sequence(runs),
        target.expand(len(runs), -1),
        torch.tensor(lengths),
        torch.full((len(runs),), len(strand)),
        reduction="none",
    )
    return float((torch.exp(-losses) * torch.tensor(weights)).sum())


def primer_starts(log_probs, primer):
    """For each frame, the probability that the primer starts there."""
    y = np.exp(log_probs.astype(float))
    labels = ["ACGT".index(base) + 1 for base in primer]
    frames = len(y)
    shown = np.append(y[:, labels[-1]], 0)
    for label, following in zip(labels[-2::-1], labels[:0:-1], strict=True):
        after, shown, waiting = shown, np.zeros(frames + 1), np.zeros(frames + 1)
        for t in reversed(range(frames)):
            waiting[t] = y[t, 0] * (waiting[t + 1] + after[t + 1])
            shown[t] = y[t, label] * (shown[t + 1] + waiting[t + 1] + (after[t + 1] if following != label else 0))
    return shown[:-1] * np.append(1, 1 - y[:-1, labels[0]])
