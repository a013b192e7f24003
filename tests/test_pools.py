"""Reads of a pool that was not listed, and primers that leave a choice of bases or mirror each other."""

import json

import numpy as np
import pytest
import toy

import bonito_synde as synde
from bonito_synde.codes.bases import reverse_complement
from bonito_synde.evaluation.datasets import load_network, reads_of
from bonito_synde.evaluation.score_cache import ScoreCache
from bonito_synde.search.arrangement import PrimerOrderCheck
from bonito_synde.search.lookahead import LookaheadDecoder
from bonito_synde.search.methods import make_decoder
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.primers import PrimerSeeker
from bonito_synde.search.scores import USUAL_STRIDES, Loaded, Matrix, scores_of

CODE = synde.load_code("long-160")
MESSAGE = bytes(range(20))
STRAND = CODE.encode(MESSAGE)
KINDS = {"ctc": toy.scores, "crf": toy.crf_scores, "lokatt": toy.lokatt_scores}
each_kind = pytest.mark.parametrize("kind", KINDS)


def tagged(bases, at, count=6):
    return bases[:at] + bases[at : at + count].translate(str.maketrans("ACGT", "CATG")) + bases[at + count :]


def read_of(rng, molecule, orientation="+", kind="ctc"):
    bases = toy.bases(rng, 20) + molecule + toy.bases(rng, 20)
    return KINDS[kind](rng, bases if orientation == "+" else reverse_complement(bases))


def hits_in(log_probs, code=CODE, method="lookahead"):
    matrix = Matrix(log_probs)
    return make_decoder([code], SearchOptions(method, stride=USUAL_STRIDES[matrix.kind])).decode(scores_of(matrix))


@each_kind
@pytest.mark.parametrize("orientation", "+-")
def test_a_strand_with_another_primer_is_not_accepted_and_names_it(rng, kind, orientation):
    (own,) = hits_in(read_of(rng, STRAND, orientation, kind))
    assert own.decoded.confidence > 0.99 and own.missing_primer is None
    others = {"front": toy.bases(rng, 21) + STRAND[21:], "rear": STRAND[:-21] + toy.bases(rng, 21)}
    for side, molecule in others.items():
        hits = hits_in(read_of(rng, molecule, orientation, kind))
        assert hits or kind != "ctc"
        assert all(hit.decoded.confidence < 1e-3 and hit.missing_primer == side for hit in hits)


@each_kind
def test_a_tag_anywhere_in_a_primer_is_another_pool(rng, kind):
    for turn, at in enumerate([0, 2, 7, 12, 19, *(len(STRAND) - back for back in (25, 16, 9, 6))]):
        assert all(
            hit.decoded.confidence < 0.5 for hit in hits_in(read_of(rng, tagged(STRAND, at), "+-"[turn % 2], kind))
        ), at


@each_kind
def test_one_synthesis_error_or_a_worn_end_is_not_another_pool(rng, kind):
    molecules = [STRAND[3:], STRAND[:-3], STRAND[1:]]
    for at in (1, 6, 13, 18, len(STRAND) - 17, len(STRAND) - 5):
        molecules += [tagged(STRAND, at, 1), STRAND[:at] + STRAND[at + 1 :], STRAND[:at] + "A" + STRAND[at:]]
    for turn, molecule in enumerate(molecules):
        (hit,) = hits_in(read_of(rng, molecule, "+-"[turn % 2], kind))
        assert hit.decoded.message == MESSAGE and hit.decoded.confidence > 0.99, turn


@each_kind
def test_a_read_that_ends_within_a_primer_is_judged_by_what_it_has(rng, kind):
    for bases in (STRAND[10:], STRAND[:-10], reverse_complement(STRAND[10:]), reverse_complement(STRAND[:-10])):
        assert hits_in(KINDS[kind](rng, bases))[0].decoded.confidence > 0.99
    for bases in (tagged(STRAND, 15)[10:], STRAND[24:]):
        assert all(hit.decoded.confidence < 0.9 for hit in hits_in(KINDS[kind](rng, bases)))


def test_the_papers_method_keeps_its_score_and_refuses_another_pool(rng):
    scores = toy.scores(rng, STRAND, noise=0)
    (own,) = hits_in(scores, method="paper")
    (other,) = hits_in(scores, CODE.with_strand(rear=tagged(CODE.rear, 19)), "paper")
    assert own.decoded.confidence > 0.9 and own.score == pytest.approx(-160 * np.log(2), abs=1)
    assert other.decoded.confidence < 0.01 and other.missing_primer == "rear"


def test_reads_of_another_pool_are_not_accepted_together(rng):
    def together(*molecules):
        reads = [read_of(rng, molecule, "+-"[at % 2]) for at, molecule in enumerate(molecules)]
        return synde.decode_jointly(reads, CODE).confidence

    other = tagged(STRAND, 8)
    assert together(other) < 0.01 and together(other, other, other) < 0.01
    assert together(STRAND, other) < 0.99 < together(STRAND, STRAND, other)


@each_kind
@pytest.mark.parametrize("method", ["exact", "paper"])
def test_a_primer_with_another_tag_is_not_found(rng, kind, method):
    for at in (0, 9, 19):
        hit = synde.find_primer(read_of(rng, tagged(CODE.front, at), "+-"[at % 2], kind), CODE.front, method=method)
        assert hit is None or hit.confidence < 0.5
    assert synde.find_primer(read_of(rng, tagged(CODE.front, 9, 1), "-"), CODE.front).confidence > 0.99


def test_listed_primers_that_fit_equally_share_the_confidence(rng):
    primers = [CODE.front, tagged(CODE.front, 12, 1)]
    first, second = (np.exp(toy.scores(rng, f"TT{primer}TT", 12, 0)) for primer in primers)
    (found,) = PrimerSeeker(primers).find(scores_of(Matrix(np.log((first + second) / 2))), 0.1)
    assert found.hit.confidence < 0.9
    (found,) = PrimerSeeker([CODE.front, CODE.front[1:], CODE.front[:-1]]).find(scores_of(Matrix(np.log(first))))
    assert found.primer == 0 and found.hit.confidence > 0.99


def opened(primer, letters):
    """`letters` has a dot where the primer keeps its base, and ? where it allows one more."""
    wider = {"A": "R", "C": "M", "G": "K", "T": "Y"}
    return "".join({".": base, "?": wider[base]}.get(new, new) for base, new in zip(primer, letters, strict=True))


CHOICES = [
    "...........?.............",
    "?..N..?..?..N..?..?..N..?",
    "........NNNNNNNNNN.......",
    "NNNNNNNN.................",
    ".................NNNNNNNN",
]


@each_kind
@pytest.mark.parametrize("letters", CHOICES)
def test_each_read_is_decoded_with_its_own_variant_of_the_primers(rng, kind, letters):
    code = CODE.with_strand(opened(CODE.front, letters), opened(CODE.rear, letters))
    for orientation in "+-":
        (hit,) = hits_in(read_of(rng, STRAND, orientation, kind), code)
        assert (hit.decoded.strand, hit.decoded.orientation) == (STRAND, orientation) and hit.decoded.confidence > 0.99
    assert all(hit.decoded.confidence < 0.1 for hit in hits_in(read_of(rng, toy.bases(rng, 25) + STRAND[25:]), code))


@pytest.mark.parametrize("letters", CHOICES)
def test_a_primer_with_choices_is_found_where_its_variant_is(rng, letters):
    primer = opened(CODE.front, letters)
    for orientation in "+-":
        scores = read_of(rng, CODE.front, orientation)
        hit = synde.find_primer(scores, f"/5Phos/{primer}")
        assert (hit.start, hit.end) == pytest.approx((60, 135), abs=4) and hit.orientation == orientation
        assert hit.confidence > 0.99 and synde.find_primer(scores, primer, method="paper").confidence > 0.99
    (hit,) = hits_in(read_of(rng, STRAND), CODE.with_strand(primer), "paper")
    assert hit.decoded.strand == STRAND and hit.decoded.confidence > 0.9


def test_only_the_fixed_bases_are_evidence(rng):
    scores = scores_of(Matrix(toy.scores(rng, f"TT{CODE.front}TT", 14, 0)))
    for letters, fixed in zip(CHOICES, (24.5, 19, 15, 17, 17), strict=True):
        (found,) = PrimerSeeker([opened(CODE.front, letters)]).find(scores)
        assert found.evidence == pytest.approx(fixed * np.log(4), abs=0.1) and found.bases == CODE.front
    assert not PrimerSeeker(["ACG" + 19 * "N" + "TCA"]).find(
        scores_of(Matrix(toy.scores(rng, toy.bases(rng, 500)))), 0.9
    )


def test_variants_of_one_primer_are_no_rivals(rng):
    variants = [STRAND[:12] + base + STRAND[13:] for base in "ACGT"]
    blurred = np.log(np.mean([np.exp(toy.scores(rng, variant, 12, 0)) for variant in variants], axis=0))
    primer = CODE.front[:12] + "I" + CODE.front[13:]
    assert synde.decode(blurred, CODE.with_strand(primer)).confidence > 0.99
    assert synde.find_primer(blurred, primer).confidence > 0.99
    found = synde.decode_jointly([read_of(rng, variant) for variant in variants], CODE.with_strand(primer))
    assert found.message == MESSAGE and found.confidence > 0.99


# Nextera's adapters, whose inner 19 bases mirror each other.
NEXTERA = ("TCGTCGGCAGCGTCAGATGTGTATAAGAGACAG", "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC")
MIRRORED = (CODE.front, reverse_complement(CODE.front))


@each_kind
@pytest.mark.parametrize("primers, cut", [(NEXTERA, 0), (NEXTERA, 15), (MIRRORED, 0)])
def test_the_orientation_is_right_with_primers_that_mirror_each_other(rng, kind, primers, cut):
    code = CODE.with_strand(*primers)
    strand = code.encode(MESSAGE)
    strand = strand[cut:]
    for orientation, bases in zip("+-", (strand, reverse_complement(strand)), strict=True):
        (hit,) = hits_in(KINDS[kind](rng, bases), code)
        assert (hit.decoded.message, hit.decoded.orientation) == (MESSAGE, orientation)
        assert hit.decoded.confidence > 0.99


@pytest.mark.parametrize("primers", [NEXTERA, MIRRORED])
def test_mirrored_primers_mislead_no_other_search(rng, primers):
    code = CODE.with_strand(*primers)
    reads = {orientation: read_of(rng, code.encode(MESSAGE), orientation) for orientation in "+-"}
    for orientation, scores in reads.items():
        assert PrimerOrderCheck([code])(scores_of(Matrix(scores))).mistake == ""
        assert synde.decode(scores, code, method="paper").orientation == orientation
    for order in ("+-", "-+", "--"):
        found = synde.decode_jointly([reads[orientation] for orientation in order], code)
        assert (found.message, found.orientation) == (MESSAGE, order[0]) and found.confidence > 0.99


def test_a_live_read_of_another_pool(toy_model, rng, synde):
    from bonito_synde import LiveSeeker

    def follow(seeker, bases):
        live, current = seeker.begin(), toy.flanked(rng, bases, after=500).content.picoamperes()
        verdict = [live.push(current[at : at + 400]) for at in range(0, len(current), 400)][-1]
        return verdict.status, verdict.orientation, verdict.primers_seen

    pools = {"own": ("/5Phos/" + opened(CODE.front, CHOICES[0]), CODE.rear)}
    quick, careful = (LiveSeeker(toy_model, pools, within_samples=2500, both_primers=both) for both in (False, True))
    assert follow(quick, STRAND) == ("pool", "+", 1) and follow(careful, STRAND) == ("pool", "+", 2)
    assert follow(careful, reverse_complement(STRAND)) == ("pool", "-", 2)
    for other in (toy.bases(rng, 25) + STRAND[25:], tagged(STRAND, 3)):
        assert follow(quick, other)[0] == follow(careful, other)[0] == "none"
        assert follow(quick, reverse_complement(other)) == ("pool", "-", 1)
        assert follow(careful, reverse_complement(other))[0] == "none"


def test_real_reads_are_not_given_to_another_pool(data, rng):
    strand = json.loads((data / "r9-egfp" / "strand.json").read_text())
    code = synde.load_code(strand["code"]).with_strand(strand["front"], strand["rear"], strand["offset"])
    network = load_network("dna_r9.4.1")
    cache = ScoreCache(network)
    reads = [cache.outputs(network.scale(read).signal)[:] for read in reads_of(data / "r9-egfp")]

    def accepted(**primers):
        found = (synde.decode(scores, code.with_strand(**primers), beam=256) for scores in reads)
        return sum(bool(one) and one.confidence >= 0.99 for one in found)

    assert accepted() >= 45
    assert accepted(front=toy.bases(rng, 25)) == accepted(rear=toy.bases(rng, 25)) == 0
    assert accepted(front=tagged(code.front, 0)) <= 2 and accepted(rear=tagged(code.rear, 8)) <= 2


def test_two_clear_primers_confirm_a_site_whose_template_fits_badly(rng):
    code = synde.load_code("ccm9-5")
    strand = code.encode(MESSAGE)
    scores = toy.crf_scores(rng, toy.bases(rng, 20) + strand[:70] + strand[79:] + toy.bases(rng, 20), sharpness=8)
    read = Loaded.of(scores_of(Matrix(scores))).native
    (((*_, evidence, is_clear),),) = LookaheadDecoder([code], SearchOptions()).native.sites(read)
    assert is_clear and evidence < 10


@pytest.mark.parametrize("lost", [1, 2, 3])
def test_sharp_scores_of_a_strand_that_lost_bases_keep_their_site(rng, lost):
    code = synde.load_code("long-160")
    strand = code.encode(MESSAGE)
    scores = toy.crf_scores(
        rng, toy.bases(rng, 20) + strand[:70] + strand[70 + lost :] + toy.bases(rng, 20), sharpness=8
    )
    assert synde.decode(scores, code).message == MESSAGE
