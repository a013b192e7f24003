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


def crf_log_z(stays, moves):
    """Bonito's sum over the alignments of one target: `stays` and `moves` are from its prepare_ctc_scores."""
    alpha = torch.full((stays.shape[1],), -torch.inf, dtype=torch.float64)
    alpha[0] = 0
    for stay, move in zip(stays.double(), moves.double(), strict=True):
        alpha = torch.logaddexp(alpha + stay, torch.cat([alpha[:1] - torch.inf, alpha[:-1] + move]))
    return float(alpha[-1])


class Crf:
    """Paths through a CRF, by the transitions and the score indices of Bonito's own CTC_CRF."""

    def __init__(self, scores):
        from bonito.crf.model import CTC_CRF

        self.k = (scores.shape[1] // 5).bit_length() // 2
        self.bonito = CTC_CRF(self.k, "NACGT")
        self.scores = torch.from_numpy(scores)[:, None]
        weights = np.exp(scores.astype(float)).reshape(len(scores), -1, 5)
        parents = self.bonito.idx.numpy()
        self.alpha, self.beta = [np.ones(len(parents))], [np.ones(len(parents))]
        for forward, backward in zip(weights, weights[::-1], strict=True):
            self.alpha.append((self.alpha[-1][parents] * forward).sum(axis=1))
            self.beta.insert(0, np.bincount(parents.ravel(), (backward * self.beta[0][:, None]).ravel()))

    def target_scores(self, strand):
        target = torch.tensor([["ACGT".index(base) + 1 for base in strand]])
        return [part[:, 0] for part in self.bonito.prepare_ctc_scores(self.scores, target)]

    def probability(self, strand):
        """That the strand stands somewhere in the frames."""
        stays, moves = (np.exp(part.double().numpy()) for part in self.target_scores(strand))
        first, last = (
            int(strand[part].translate(str.maketrans("ACGT", "0123")), 4)
            for part in (np.s_[: self.k], np.s_[-self.k :])
        )
        held, total = np.zeros(stays.shape[1] - 1), 0.0
        for t, (stay, move) in enumerate(zip(stays, moves, strict=True)):
            held[0] = self.alpha[t][first]
            total += held[-1] * move[-1] * self.beta[t + 1][last]
            held = held * stay[:-1] + np.append(0, (held * move)[:-1])
        return total / self.alpha[-1].sum()


class Lokatt:
    """Paths through Lokatt's model, segment by segment, in Lokatt's own indices."""

    def __init__(self, log_probs, transitions, durations):
        self.p, self.transitions = np.exp(log_probs.astype(float)), transitions.astype(float)
        frames, states = self.p.shape
        self.k = states.bit_length() // 2
        self.f = np.append(durations[:16], durations[15] * durations[16].astype(float) ** np.arange(1, frames))
        lead, tail = (np.float64(ratio) ** np.arange(frames) for ratio in (durations[17], durations[16]))
        self.outside = durations[18] * np.convolve(np.convolve(lead, lead), tail)
        children = (np.arange(states) >> 2) + states // 4 * np.arange(4)[:, None]
        # A segment of each state ends at t (alpha), or begins there (beta).
        self.alpha, self.beta = np.ones((frames + 1, states)), np.ones((frames + 1, states))
        entering, leaving = np.zeros((frames + 1, states)), np.ones((frames + 1, states))
        for t in range(frames):
            entering[t] = np.bincount(children.ravel(), (self.alpha[t] * self.transitions).ravel())
            self.alpha[t + 1] = sum(entering[start] * self.segment(start, t + 1) for start in range(t + 1))
        for t in reversed(range(frames)):
            self.beta[t] = sum(self.segment(t, end) * leaving[end] for end in range(t + 1, frames + 1))
            leaving[t] = (self.transitions * self.beta[t][children]).sum(axis=0)

    def segment(self, start, end, state=None):
        """Of one state inside a strand, or of all states outside it."""
        if state is None:
            return self.outside[end - start - 1] * self.p[start:end].prod(axis=0)
        return self.f[end - start - 1] * self.p[start:end, state].prod()

    def probability(self, strand, turned=False):
        """One end of a strand may touch the edge of the frames without a segment: its start, or if turned its end."""
        bases = ["ACGT".index(base) for base in strand]
        kmers = [
            sum(base << 2 * at for at, base in enumerate(bases[i : i + self.k])) for i in range(len(bases) - self.k + 1)
        ]
        ended = self.alpha[:, kmers[0]] * (np.arange(len(self.alpha)) >= turned)
        for before, state, base in zip(kmers, kmers[1:], bases[self.k :], strict=False):
            entering = ended * self.transitions[base, before]
            ended = np.array(
                [sum(entering[s] * self.segment(s, t, state) for s in range(t)) for t in range(len(ended))]
            )
        return (entering * self.beta[:, kmers[-1]])[: len(entering) - (not turned)].sum() / self.alpha[-1].sum()


def all_standing(log_probs):
    """For each length, the probability that each sequence stands somewhere in CTC frames, in alphabetical order."""
    y = np.exp(log_probs.astype(float))
    # Before its first base a sequence may follow anything but the same base.
    entering = (y[:, 1:] * np.vstack([np.ones(4), 1 - y[:-1, 1:]])).T
    # The empty sequence stands before the first base, and after each.
    standing = [1 + entering.sum(keepdims=True)[0], entering.sum(axis=1)]
    for _ in y[1:]:
        last = np.arange(len(entering)) % 4
        emit, blank, following = np.zeros(len(last)), np.zeros(len(last)), np.zeros((len(last), 4, len(y)))
        for t, frame in enumerate(y):
            following[:, :, t] = (blank[:, None] + emit[:, None] * (last[:, None] != np.arange(4))) * frame[1:]
            emit, blank = emit * frame[1 + last] + entering[:, t], (emit + blank) * frame[0]
        entering = following.reshape(-1, len(y))
        standing.append(entering.sum(axis=1))
    return standing


def all_molecules(strand, longest, substitution, deletion, run, insertion):
    """For each length, the probability that synthesis makes each sequence of the strand, in alphabetical order."""

    def nothing():
        return [np.zeros(4**length) for length in range(longest + 1)]

    made, lost = nothing(), nothing()
    made[0][0] = 1
    for at, letter in enumerate(strand):
        base = np.where(np.array(list("ACGT")) == letter, 1 - substitution, substitution / 3)
        added = insertion if at + 1 < len(strand) else 0
        next_made, next_lost = nothing(), nothing()
        for length in range(longest + 1):
            next_lost[length] = made[length] * deletion + lost[length] * run
            if length < longest:
                longer = np.outer(made[length] * (1 - deletion) + lost[length] * (1 - run), base).ravel()
                next_made[length + 1] += longer * (1 - added)
            if length + 1 < longest:
                next_made[length + 2] += longer.repeat(4) * added / 4
        made, lost = next_made, next_lost
    return [made[length] + lost[length] for length in range(longest + 1)]


def scaled_signal(current, strategy, trim):
    """A current as scoring/kernels/scaling.h scales it, and the sample at which that starts."""
    windows = current[: len(current) // 50 * 50].reshape(-1, 50)
    spreads = np.sort(windows)[:, 40] - np.sort(windows)[:, 10]
    moving, typical = np.ones(len(windows), bool), current
    if len(windows) >= 8:
        moving = spreads > 0.3 * np.quantile(spreads, 0.85)
        typical = windows[np.convolve(moving, np.ones(3), "same") > 0].ravel() if moving.any() else current
    run = next((at for at in range(len(moving) - 3) if moving[at : at + 4].sum() >= 3), 0)
    first = 50 * max(0, run - 1) if trim else 0
    low, median, high = np.quantile(typical, [0.2, 0.5, 0.9])
    shift, scale = {
        "median-mad": (median, 1.4826 * np.median(np.abs(typical - median))),
        "quantile": (max(10, 0.51 * (low + high)), max(1, 0.53 * (high - low))),
        "z-score": (typical.mean(), typical.std()),
        "pa": (90, 20),
    }[strategy]
    return ((current[first:] - shift) / scale).clip(-8, 8), first
