"""The search with errors of synthesis."""

import math

import numpy as np
import pytest
import toy
import twins
from test_kernels import BUILDS, each_build, look_ahead, trellis_in

import bonito_synde as synde
from bonito_synde.codes.bases import reverse_complement, to_letters
from bonito_synde.search.joint import JointDecoder
from bonito_synde.search.lookahead import LookaheadDecoder
from bonito_synde.search.native import native_trellis
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.scores import Matrix, scores_of
from bonito_synde.search.selftest import made_up_scores

RATES = (0.06, 0.1, 0.3, 0.04)
# Every prefix has a node of its own, and every position may stand anywhere.
EXACT = (0, 1 << 20, 16, 99)
CODE = synde.load_code("long-160")
PLAIN = SearchOptions(synthesis_substitutions=0, synthesis_deletions=0, synthesis_insertions=0)
each_kind = pytest.mark.parametrize("kind", ["ctc", "crf", "lokatt"])


def test_the_two_twins_agree_on_what_stands_in_the_frames():
    log_probs = toy.log_softmax(np.random.default_rng(0).normal(size=(6, 5)))
    assert twins.all_standing(log_probs)[3][int("122", 4)] == pytest.approx(
        twins.strand_probability(log_probs, "CGG"), rel=1e-4
    )


@pytest.mark.parametrize("seed, reads", [(seed, 1) for seed in range(4)] + [(6, 2), (7, 3)])
def test_a_wide_beam_equals_enumerating_every_codeword_and_every_edit(seed, reads):
    rng = np.random.default_rng(seed)
    code, strands = toy.tiny_code(rng, symbols=3, checks=2, marker_period=[None, 2][seed % 2], rear_bases=1)
    matrices = [toy.log_softmax(1.5 * rng.normal(size=(8, 5))) for _ in range(reads)]

    standings = [twins.all_standing(matrix) for matrix in matrices]

    def probability(strand):
        molecules = twins.all_molecules(strand, 8, *RATES)
        return math.prod(sum(molecules[n] @ one[n] * 4.0 ** (n - len(strand)) for n in range(9)) for one in standings)

    exact = np.array([probability(strand) for strand in strands])
    for kernels in BUILDS:
        trellis = trellis_in(kernels, code.trellis)
        aheads = [
            look_ahead(kernels, matrix[::-1, [0, 4, 3, 2, 1]] if index % 2 else matrix, trellis, bool(index % 2))
            for index, matrix in enumerate(matrices)
        ]
        edited = [ahead.with_edits(*RATES, *EXACT) for ahead in aheads]
        outcome = edited[0].search(edited, 256, 0, 0)
        assert to_letters(outcome.strand) == strands[exact.argmax()]
        assert outcome.best == pytest.approx(math.log(exact.max()), abs=1e-4)
        assert outcome.listed == pytest.approx(math.log(exact.sum() - exact.max()), abs=1e-4)
        assert outcome.pruned == -math.inf


def clear_scores(kind, molecule, rng, reverse=False):
    """So sure of the molecule that nothing else keeps any probability."""
    bases = toy.bases(rng, 12) + molecule + toy.bases(rng, 12)
    sharpness = {"ctc": 20, "crf": 5, "lokatt": 6}[kind]
    return scores_of(Matrix(made_up_scores(kind, reverse_complement(bases) if reverse else bases, rng, sharpness, 0.5)))


def other_base(base):
    return "CGTA"["ACGT".index(base)]


# The front primer ends at 25, the first marker stands at 43, and the rear primer begins at 139.
FAULTS = {
    "a substitution": lambda s: s[:70] + other_base(s[70]) + s[71:],
    "a changed marker": lambda s: s[:43] + other_base(s[43]) + s[44:],
    "a deletion": lambda s: s[:70] + s[71:],
    "a run of deletions": lambda s: s[:70] + s[73:],
    "an insertion": lambda s: s[:70] + other_base(s[70]) + s[70:],
    "deletions at both primers' inner ends": lambda s: s[:24] + s[25:139] + s[140:],
    "one of each": lambda s: s[:50] + s[51:80] + other_base(s[80]) + s[81:110] + "G" + s[110:],
}


@each_kind
@pytest.mark.parametrize("fault", FAULTS)
def test_errors_are_corrected_where_the_network_leaves_them_no_probability(kind, fault):
    rng = np.random.default_rng(len(fault))
    message = toy.message(rng, CODE)
    scores = clear_scores(kind, FAULTS[fault](CODE.encode(message)), rng, reverse=len(fault) % 2)
    (found,) = LookaheadDecoder([CODE], SearchOptions()).decode(scores)
    assert found.decoded.message == message and found.decoded.confidence > 0.99


def test_a_wrong_codeword_that_offsets_an_error_with_an_unlikely_reading_is_not_accepted():
    rng, code = np.random.default_rng(0), synde.load_code("long-200")
    message = toy.message(rng, code)
    strand, words = code.encode(message), code.trellis.words
    # Two changes that do the same to the checks turn one codeword into another.
    changes = {}
    for at in np.flatnonzero(code.trellis.allowed == 15):
        for base in set("ACGT") - {strand[at]}:
            effect = words[at, "ACGT".index(base)] ^ words[at, "ACGT".index(strand[at])]
            changes.setdefault(effect, []).append((at, base))
    (changed, made), (misread, unlikely) = next(pair for pair in changes.values() if len(pair) == 2)
    matrix = toy.scores(rng, strand[:changed] + made + strand[changed + 1 :], sharpness=30, noise=0)
    matrix[3 * misread + np.arange(2), 1 + "ACGT".index(unlikely)] = -4.2

    (plain,) = LookaheadDecoder([code], PLAIN).decode(scores_of(Matrix(matrix)))
    assert plain.decoded.message != message and plain.decoded.confidence > 0.99
    (found,) = LookaheadDecoder([code], SearchOptions()).decode(scores_of(Matrix(matrix)))
    assert found.decoded.message == message or found.decoded.confidence < 0.5


@each_kind
def test_without_errors_the_lattice_weighs_a_strand_as_the_plain_search_does(kind):
    rng = np.random.default_rng(0)
    bases = toy.bases(rng, 12) + CODE.encode(toy.message(rng, CODE)) + toy.bases(rng, 12)
    matrix = Matrix(made_up_scores(kind, bases, rng, *{"ctc": (7, 1.2), "crf": (6, 1), "lokatt": (2.5, 1)}[kind]))
    scores = scores_of(matrix)
    ahead = scores.look_ahead(native_trellis(CODE.trellis), 0, scores.frames, scores.frames // 3, False, 1e-9, 1e-3)
    edited = ahead.with_edits(0, 0, 0, 0, 1e-6, 999, 0, 8)
    plain, outcome = ahead.search([ahead], 64, 1e-6, 0.01), edited.search([edited], 64, 1e-6, 0.01)
    assert outcome.strand == plain.strand and outcome.best == pytest.approx(
        plain.best, abs=1 if kind == "lokatt" else 0.1
    )


@each_kind
def test_each_read_of_a_joint_search_has_its_own_errors(kind):
    rng = np.random.default_rng(1)
    code = synde.load_code("long-200")
    message = toy.message(rng, code)
    strand = code.encode(message)
    molecules = ["".join(np.delete(list(strand), [40 + 9 * read, 100 + 7 * read])) for read in range(3)]
    reads = [clear_scores(kind, molecule, rng, reverse=at == 1) for at, molecule in enumerate(molecules)]
    decoder = JointDecoder(code, SearchOptions())
    # The made-up CRF is not sharp enough to lose a base for good in one read of three.
    assert kind == "crf" or JointDecoder(code, PLAIN).decode(reads) is None
    decoded = decoder.decode(reads)
    assert decoded.message == message and decoded.confidence > 0.99


@each_build
@pytest.mark.parametrize("frames", [164, 400])
@pytest.mark.parametrize("row", [[0.2] * 5, [1, 0, 0, 0, 0], [0, 1, 0, 0, 0]])
def test_degenerate_scores_give_numbers_or_nothing(kernels, frames, row):
    with np.errstate(divide="ignore"):
        log_probs = np.log(np.tile(np.float32(row), (frames, 1)))
    ahead = look_ahead(kernels, log_probs, trellis_in(kernels, CODE.trellis), band=1e-9, loss=1e-3)
    for width in (1, 7, 64):
        edited = ahead.with_edits(1e-3, 1e-3, 0.2, 1e-3, 1e-4, width, 0, 8)
        outcome = edited.search([edited], width, 1e-6, 0.3)
        assert len(outcome.strand) in (0, 164) and math.isfinite(outcome.best) and not math.isnan(outcome.pruned)


@pytest.mark.parametrize("rate", [-0.1, 0.3, math.nan, "0.01", None])
def test_a_rate_out_of_range_is_refused(rate):
    with pytest.raises(synde.SyndeError, match="rate of deletions"):
        SearchOptions(synthesis_deletions=rate)
