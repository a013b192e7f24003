"""Short lists: a read's runners-up, and the choice among them by the indices that a file lacks."""

import numpy as np
import pytest
import toy
from test_basecall_runs import fastq
from test_storage import stored

import bonito_synde
from bonito_synde.codes.bases import reverse_complement, to_bytes
from bonito_synde.search.basecalls.decoder import BasecallDecoder
from bonito_synde.search.joint import JointDecoder
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.scores import Matrix, scores_of
from bonito_synde.storage.gaps import is_impossible
from bonito_synde.storage.outer import decode_block, encode_block
from bonito_synde.storage.recovery import Recovery

CODE = bonito_synde.load_code("long-208")


def message_of(strand):
    return CODE.message_of(to_bytes(strand))


def rival_of(strand):
    """The nearest codeword among those that differ in one of the message's last bytes."""
    message = np.frombuffer(message_of(strand), np.uint8)
    changes = np.zeros((255, len(message)), np.uint8)
    changes[:, -1] = np.arange(1, 256)
    rivals = (CODE.encode(other.tobytes()) for other in message ^ changes)
    return min(rivals, key=lambda rival: sum(a != b for a, b in zip(strand, rival, strict=True)))


def misleading_scores(rng, strand, reverse=False):
    """They show a rival, and the strand as the second choice wherever the two differ."""
    pair = [reverse_complement(bases) if reverse else bases for bases in (rival_of(strand), strand)]
    first, second = (np.exp(toy.scores(rng, bases, noise=0.1)) for bases in pair)
    return np.log(0.55 * first + 0.45 * second)


@pytest.mark.parametrize("with_edits", [False, True])
@pytest.mark.parametrize("reverse", [False, True])
def test_a_list_has_the_answer_first_and_then_its_rival(rng, reverse, with_edits):
    strand = CODE.encode(toy.message(rng, CODE))
    scores = scores_of(Matrix(misleading_scores(rng, strand, reverse)))
    listed = JointDecoder(CODE, SearchOptions()).shortlist(scores, 2048, with_edits)
    messages = list(map(bytes, listed.messages))
    assert messages[0] == message_of(rival_of(strand)) and message_of(strand) in messages[:4]
    assert len(set(messages)) == len(messages) and (np.diff(listed.log_masses) <= 0).all()
    assert listed.pool_confidence > 0.99 and not listed.is_hopeless


def test_a_list_doubts_the_pool_of_a_read_with_another_primer(rng):
    strand = CODE.encode(toy.message(rng, CODE))
    other = strand[:8] + strand[8:16].translate(str.maketrans("ACGT", "CATG")) + strand[16:]
    signal, calls = JointDecoder(CODE, SearchOptions()), BasecallDecoder([CODE], SearchOptions())
    for listed in (
        signal.shortlist(scores_of(Matrix(toy.scores(rng, other))), 64, False),
        calls.shortlist(other.encode(), None),
    ):
        assert listed is None or listed.pool_confidence < 0.5
    assert bytes(calls.shortlist(strand.encode(), None).messages[0]) == message_of(strand)
    assert signal.shortlist(scores_of(Matrix(toy.scores(rng, toy.bases(rng, 200)))), 64, False) is None
    assert calls.shortlist(toy.bases(rng, 200).encode(), None) is None


def test_only_a_missing_strand_fills_a_gap(synde, tmp_path, rng):
    known, missing, *_, header = map(message_of, stored(synde, tmp_path, rng.bytes(900), "--code", CODE.name))
    recovery, wrong = Recovery(CODE.message_bytes), toy.message(rng, CODE)
    assert recovery.gaps() is None
    for message in (known, header):
        recovery.add(message, 0.999)
    recovery.solve(last_try=True)
    gaps = recovery.gaps()
    assert [is_impossible(gaps.header, one) for one in (known, missing, header, wrong)] == [False, False, False, True]

    assert [recovery.is_certain(*read) for read in ((missing, 0.7), (missing, 0.01), (wrong, 0.7))] == [
        True,
        False,
        False,
    ]

    def filler(*messages, log_rest=-5, of_pool=1):
        rows = np.frombuffer(b"".join(messages), np.uint8).reshape(len(messages), -1)
        return gaps.filler(rows, -np.arange(len(messages), dtype=float), log_rest, of_pool)

    assert filler(wrong, missing).message == missing and filler(wrong, missing).chance > 0.99
    assert filler(wrong, missing, log_rest=15).chance < 0.01
    assert filler(wrong, missing, of_pool=0.01).chance < 0.01
    assert filler(wrong) is None and filler(wrong, missing, known) is None


@pytest.mark.parametrize("options", [(), ("--no-joint", "--effort", "normal")])
def test_short_lists_recover_a_file_whose_reads_mislead(synde, tmp_path, rng, options):
    *strands, header = stored(synde, tmp_path, data := rng.bytes(400), "--code", CODE.name)
    reads = [misleading_scores(rng, strand, at % 2) for at, strand in enumerate(strands[:-7])]
    np.savez(tmp_path / "scores.npz", *reads, toy.scores(rng, header))
    arguments = ("recover", "saved-ctc", tmp_path / "scores.npz", "-o", tmp_path / "back", "--code", CODE.name)
    synde(*arguments, "--effort", "quick", status=1)
    assert "short lists from signal" in synde(*arguments, *options).stderr
    assert (tmp_path / "back").read_bytes() == data


def test_short_lists_recover_a_file_from_basecalls(synde, tmp_path, rng):
    def blurred(strand):
        """Two codewords fit it equally."""
        return "".join(a if a == b else "N" for a, b in zip(strand, rival_of(strand), strict=True))

    strands = stored(synde, tmp_path, data := rng.bytes(900), "--code", CODE.name)
    calls = fastq(tmp_path / "a.fastq", enumerate([*map(blurred, strands[:-8]), strands[-1]]))
    arguments = ("recover", calls, "-o", tmp_path / "back", "--code", CODE.name)
    synde(*arguments, "--beam", 4096, status=1)
    assert "short lists from basecalls" in synde(*arguments).stderr and (tmp_path / "back").read_bytes() == data


def test_many_wrong_symbols_that_come_last_do_no_harm(rng):
    width, count = 18, 100
    block = rng.bytes(width * count - 4)
    ids = rng.permutation(2 * count)[: count + 48]
    symbols = encode_block(block, width, 2 * count)[ids]
    wrong = [*range(5), *range(count + 10, count + 48)]
    symbols[wrong] ^= rng.integers(1, 256, (len(wrong), width), np.uint8)
    assert decode_block(ids, symbols, count) == block
