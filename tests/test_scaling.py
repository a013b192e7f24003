"""Trimming, scaling and batching signal."""

import numpy as np
import pytest
import twins

from bonito_synde.reads.read import Signal
from bonito_synde.scoring._scaling import Rule
from bonito_synde.scoring.chunks import in_batches

NUMBERS = [90, 20, 0.2, 0.9, 0.51, 0.53]


@pytest.mark.parametrize("strategy", ["median-mad", "quantile", "z-score", "pa"])
@pytest.mark.parametrize("trim", [False, True])
def test_a_batch_is_scaled_as_by_the_twin(rng, strategy, trim):
    signals = []
    for length in (9, 49, 50, 230, 399, 400, 1001, 2300, 20_000):
        levels = rng.integers(350, 650, length // 8 + 1).repeat(8)[:length]
        levels[: rng.integers(length // 2)] = 480
        signals.append(Signal((levels + rng.integers(-6, 7, length)).astype(np.int16), 10, 0.18))
    signals += [Signal(np.sort(signals[-1].steps), 10, 0.18), Signal(signals[-1].steps[::-2], -900, -0.2)]
    rule = Rule(strategy, trim, 8, NUMBERS)
    scaled = rule.scale_steps([(one.steps, one.offset, one.scale) for one in signals])
    for signal, (got, first, *_) in zip(signals, scaled, strict=True):
        expected, expected_first = twins.scaled_signal(signal.picoamperes(), strategy, trim)
        assert first == expected_first and np.allclose(got, expected, atol=1e-4)
        assert np.array_equal(rule.scale_current(signal.picoamperes())[0], got)
    assert any(first for _, first, *_ in scaled) == trim


@pytest.mark.parametrize("current", [[], [5] * 600, [1, 2, np.nan] * 200, [1, 2, np.inf] * 200, [5] * 599 + [6]])
def test_a_signal_that_does_not_vary_is_not_scaled(current):
    assert Rule("median-mad", True, 8, NUMBERS).scale_current(np.array(current, np.float32)) is None


def mixed_batches(lengths):
    shapes, chunks = [], [np.full(length, at + 1, np.float32) for at, length in enumerate(lengths)]

    def run(batch):
        shapes.append(batch[:, 0].shape)
        return batch.transpose(2, 0, 1)

    for chunk, scores in zip(chunks, in_batches(chunks, 64, run, mix_lengths=True), strict=True):
        assert np.array_equal(scores[: len(chunk), 0], chunk) and not scores[len(chunk) :].any()
    return shapes


def test_short_reads_of_many_lengths_fill_a_gpus_batches(rng):
    lengths = rng.normal(2300, 400, 1000).astype(int)
    shapes = mixed_batches(lengths)
    assert len(shapes) == 16 and lengths.sum() > 0.95 * sum(rows * samples for rows, samples in shapes)


def test_one_long_chunk_does_not_make_many_short_ones_as_long():
    lengths = [6000, *[300] * 63]
    assert sum(rows * samples for rows, samples in mixed_batches(lengths)) <= 1.5 * sum(lengths)
