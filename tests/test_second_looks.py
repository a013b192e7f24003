"""Second looks: the views, how their answers are weighed, and the options that ask for them."""

import json
import math
import shutil

import numpy as np
import pytest
import toy

from bonito_synde import SyndeError, decode_reads, encode_file, load_code, recover_file
from bonito_synde.codes.bases import reverse_complement
from bonito_synde.codes.pools import Pool
from bonito_synde.pipeline import second_looks
from bonito_synde.pipeline.job import Job, Shortcuts
from bonito_synde.pipeline.pipeline import Pipeline
from bonito_synde.pipeline.tasks import DecodeTask
from bonito_synde.pipeline.verdict import SECOND_KIND_SAY, Opinion, weigh_opinions
from bonito_synde.scoring.options import NetworkOptions
from bonito_synde.scoring.views import Look, View
from bonito_synde.search.backends import map_in
from bonito_synde.search.confidence import Rivals, log_sum, probability
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.results import Decoded, StrandHit

CODE = load_code("long-160")
FLANK = 400


def faint(rng, read, first_base, gain=0.71):
    """The payload's current shrinks until the toy network takes outer levels for inner ones. A higher gain mends it."""
    steps = read.content.steps.astype(float)
    payload = slice(*((first_base + at) * toy.SAMPLES_PER_BASE for at in (35, CODE.strand_length - 35)))
    steps[payload] = 500 + (steps[payload] - 500) * gain
    return toy.with_steps(read, steps.round())


def faint_read(rng, strand, **options):
    return faint(
        rng, toy.flanked(rng, strand, FLANK, FLANK, noise=0.01, **options), FLANK + options.get("stall", 0) // 9
    )


@pytest.fixture(autouse=True)
def never_hopeless(monkeypatch):
    """The toy network is so sure of its mistakes that a faint read would be given up at once."""
    monkeypatch.setattr(second_looks, "_HOPELESS_AT_FIRST", math.inf)
    monkeypatch.setattr(second_looks, "_HOPELESS_LATER", math.inf)


@pytest.fixture
def pipeline(toy_model, toy_cache, monkeypatch):
    monkeypatch.setenv("SYNDE_CACHE", str(toy_cache))

    def make(effort="thorough", code=CODE, **fields):
        task = DecodeTask((Pool("pool", code),), SearchOptions(), 0.99, effort)
        return Pipeline(Job(str(toy_model), NetworkOptions("cpu"), task, **fields))

    return make


@pytest.fixture
def looked(monkeypatch):
    """The look of each window that is scored again."""
    taken, score = [], Look.score
    monkeypatch.setattr(
        Look, "score", lambda look, windows: taken.extend([look] * len(windows)) or score(look, windows)
    )
    return taken


@pytest.fixture
def faint_run(rng, tmp_path):
    message = toy.message(rng, CODE)
    return toy.write_reads(tmp_path / "reads.pod5", [faint_read(rng, CODE.encode(message))]), message.hex()


def opinion(message, payload_odds, front=-math.inf, rear=-math.inf, listed=-math.inf, memory=30, kind="ctc"):
    odds = log_sum(payload_odds, front, rear, listed)
    decoded, rivals = Decoded(message, "", probability(odds), "+", 0, 9), Rivals(0, 0, 0, 0, memory)
    return Opinion(StrandHit(decoded, 0, odds, 0, 1, rivals, primer_odds=(front, rear)), payload_odds, kind)


def odds(*opinions, looks=None):
    return weigh_opinions(opinions, looks or len(opinions)).hit.log_odds_wrong


def another_model(toy_model, folder):
    shutil.copytree(toy_model, folder)
    (folder / "config.toml").write_text(toy.CONFIG + "[basecaller]\nchunksize = 3000\n")
    return folder


def test_a_view_is_relative_to_its_signal(rng):
    signal, view = rng.normal(size=1000).astype(np.float32), View(0.8, 1.1, 0.2)
    assert len(view.of(signal)) == 1250
    assert np.allclose(view.of(90 + 20 * signal), 90 + 20 * view.of(signal), atol=1e-3)
    assert np.allclose(View().of(signal), signal, atol=1e-6)
    assert np.allclose(View(skip=2).of(signal), signal[2:], atol=1e-6)
    assert len(View(skip=2).of(signal[:1])) == 1


def test_every_look_counts_against_the_answer_and_so_does_another_answer():
    poor, sure = opinion(b"a", 20), opinion(b"b", -8)
    assert weigh_opinions([poor], 1) is poor
    assert weigh_opinions([poor, sure], 2).hit.decoded.message == b"b"
    assert odds(poor, sure) == pytest.approx(-8 + math.log(2))
    assert odds(poor, sure, looks=5) == pytest.approx(-8 + math.log(5))
    assert odds(opinion(b"a", -4), sure) == pytest.approx(-8 + math.log(2 + math.exp(4)))


def test_looks_that_agree_add_little_and_with_a_short_memory_nothing():
    assert odds(*[opinion(b"a", -3)] * 4) == pytest.approx(-3 - math.log(4))
    assert odds(*[opinion(b"a", -3, memory=9)] * 4) == pytest.approx(-3)


def test_with_an_ample_memory_only_a_look_that_believes_in_another_answer_counts_against():
    sure = opinion(b"b", -8, memory=46)
    assert odds(opinion(b"a", 20, memory=46), sure, looks=9) == pytest.approx(-8)
    assert odds(opinion(b"a", -4, memory=46), sure) == pytest.approx(-8 + math.log(1 + math.exp(4)))


def test_the_answer_with_the_most_support_wins_over_the_surest_look():
    assert weigh_opinions([opinion(b"a", -2.5), *[opinion(b"b", -2)] * 3], 4).hit.decoded.message == b"b"


@pytest.mark.parametrize(("memory", "say"), [(46, SECOND_KIND_SAY), (30, 0), (9, 0)])
def test_a_network_of_another_kind_that_agrees_counts_for_more_if_the_memory_is_ample(memory, say):
    first, other = opinion(b"a", -3, memory=memory), opinion(b"a", -3, memory=memory, kind="crf")
    assert odds(first, other) == pytest.approx(odds(first, first) - say)


def test_each_primer_is_weighed_over_the_looks_by_itself():
    front, rear, clear = opinion(b"a", -20, front=1), opinion(b"a", -20, rear=1), opinion(b"a", -20)
    assert weigh_opinions([front, rear, clear], 3).hit.primer_odds == pytest.approx([odds(front, clear, clear)] * 2)
    assert weigh_opinions([front, front, rear], 3).hit.missing_primer is None
    assert weigh_opinions([front, front], 2).hit.missing_primer == "front"


@pytest.mark.parametrize("cause", ["front", "rear", "listed"])
def test_doubt_about_the_pool_is_neither_agreed_away_nor_outvoted_by_one_look(cause):
    doubtful, clear = opinion(b"a", -20, **{cause: -1}), opinion(b"a", -20)
    assert odds(*[doubtful] * 7) == pytest.approx(-1, abs=1e-3)
    assert probability(odds(doubtful, clear)) < 0.99 < probability(odds(doubtful, clear, clear))
    assert probability(odds(doubtful, *[opinion(b"a", -20, **{cause: -9})] * 6)) < 0.99
    assert odds(doubtful, *[opinion(b"a", 3)] * 6) == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("turn", [str, reverse_complement])
def test_a_view_settles_what_the_first_look_could_not(pipeline, looked, rng, turn):
    message = toy.message(rng, CODE)
    read = faint_read(rng, turn(CODE.encode(message)), stall=900)
    (normal,) = pipeline("normal", keep_unsure=True)([read])
    assert (normal.status, len(normal.windows), looked) == ("unsure", 1, [])
    (thorough,) = pipeline(keep_unsure=True)([read])
    (before,), (row,) = normal.rows, thorough.rows
    assert (row.status, row.message, row.evidence, thorough.windows) == ("ok", message.hex(), "second_look", ())
    assert (row.start, row.end, row.orientation) == (before.start, before.end, before.orientation)
    assert looked[-1].view.gain > 1


def test_searches_that_are_spread_over_threads_give_the_same_rows(pipeline, rng, monkeypatch):
    reads = [faint_read(rng, CODE.encode(toy.message(rng, CODE))) for _ in range(3)]
    expected = [result.rows for result in pipeline()(reads)]
    monkeypatch.setattr("bonito_synde.pipeline.pipeline.map_in", lambda _: map_in(3))
    assert [result.rows for result in pipeline()(reads)] == expected
    assert "second_look" in [row.evidence for (row,) in expected]


def test_nothing_is_spent_on_reads_that_are_sure_or_empty_or_of_another_pool(pipeline, looked, rng):
    strand = CODE.encode(toy.message(rng, CODE))
    reads = [toy.flanked(rng, bases) for bases in (strand, toy.bases(rng, 200), strand[:-25] + toy.bases(rng, 25))]
    results = pipeline()(reads)
    assert [result.rows for result in results] == [result.rows for result in pipeline("normal")(reads)]
    assert [result.status == "ok" for result in results] == [True, False, False]
    assert not looked


def test_another_offset_stays_unsure_and_keeps_its_window(pipeline, rng):
    other = CODE.with_strand(None, None, toy.bases(rng, CODE.payload_length))
    (result,) = pipeline(code=other, keep_unsure=True)([faint_read(rng, CODE.encode(toy.message(rng, CODE)))])
    assert [(row.status, row.evidence) for row in result.rows] == [("unsure", "signal")]
    assert result.windows[0].row == result.rows[0]


def test_each_strand_of_a_read_gets_its_own_looks_unless_one_is_enough(pipeline, looked, rng):
    messages = [toy.message(rng, CODE) for _ in range(3)]
    read = toy.flanked(rng, "".join(map(CODE.encode, messages)), 30, 6 * FLANK, noise=0.01)
    for index in (1, 2):
        read = faint(rng, read, 30 + index * CODE.strand_length)
    pipeline(shortcuts=Shortcuts(after_first=True))([read])
    assert not looked
    (result,) = pipeline()([read])
    assert [row.message for row in result.rows] == [message.hex() for message in messages]
    assert [row.evidence for row in result.rows] == ["signal", "second_look", "second_look"]


def test_a_second_model_implies_thorough_effort_and_looks_first(synde, toy_model, faint_run, looked, tmp_path):
    path, message = faint_run
    second = another_model(toy_model, tmp_path / "other_r9.4.1")
    done = synde("decode", toy_model, path, "--code", "long-160", "--second-model", second)
    assert [(row["message"], row["evidence"]) for row in done.rows] == [(message, "second_look")]
    assert "second looks with other_r9.4.1" in done.stderr
    assert looked[0].network.model.name == "other_r9.4.1"
    assert [row.message for row in decode_reads(toy_model, path, CODE, second_model=second)] == [message]


def test_a_run_resumes_only_with_the_same_second_models(synde, toy_model, faint_run, tmp_path):
    command = (
        "decode",
        toy_model,
        faint_run[0],
        "--code",
        "long-160",
        "--effort",
        "thorough",
        "-o",
        tmp_path / "o.tsv",
    )
    synde(*command)
    assert json.loads((tmp_path / "o.tsv.run.json").read_text())["settings"]["--second-model"] is None
    assert "another --second-model" in synde(*command, "--resume", "--second-model", toy_model, status=1).stderr


def test_a_second_model_that_cannot_serve_is_refused_at_once(toy_model, faint_run, tmp_path):
    path, misfit = faint_run[0], shutil.copytree(toy_model, tmp_path / "toy_r10.4.1")
    np.save(tmp_path / "scores.npy", np.zeros((9, 5)))
    for model, reads, options, cause in (
        (toy_model, path, {"second_model": [toy_model, misfit]}, "does not fit the reads"),
        (toy_model, path, {"second_model": "no-model"}, "no such model"),
        (toy_model, path, {"second_model": "basecalls"}, "is no network"),
        (toy_model, path, {"second_model": 3}, "Give a path"),
        (toy_model, path, {"second_model": toy_model, "effort": "quick"}, "no second looks"),
        (toy_model, path, {"second_model": toy_model, "method": "paper"}, "no second looks"),
        ("saved-ctc", tmp_path / "scores.npy", {"second_model": toy_model}, "has none"),
    ):
        with pytest.raises(SyndeError, match=cause):
            decode_reads(model, reads, CODE, **options)


def test_evaluate_reports_thorough_effort_beside_normal(synde, toy_model, rng, tmp_path):
    genome = toy.bases(rng, 1500)
    (tmp_path / "reference.fasta").write_text(f">genome\n{genome}\n")
    read = toy.read(rng, genome, noise=0.01, stall=900)
    for first in (300, 900):
        read = faint(rng, read, first)
    path = toy.write_reads(tmp_path / "reads.pod5", [read])
    options = ("--reference", tmp_path / "reference.fasta", "--code", "long-160", "-o", tmp_path / "report")
    done = synde("evaluate", toy_model, path, *options, "--effort", "thorough")
    normal, thorough, paper = toy.rows((tmp_path / "report" / "summary.tsv").read_text())
    assert [row["effort"] for row in (normal, thorough, paper)] == ["normal", "thorough", "normal"]
    assert int(thorough["accepted"]) > int(normal["accepted"]) and thorough["accepted_wrong"] == "0"
    assert float(thorough["network_milliseconds"]) > float(normal["network_milliseconds"]) > 0
    assert "× the time" in done.stdout


def test_recover_turns_to_a_second_model_for_the_strands_that_it_lacks(toy_model, pipeline, looked, rng, tmp_path):
    (tmp_path / "file").write_bytes(content := rng.bytes(40))
    reads = [faint_read(rng, oligo.bases) for oligo in encode_file(tmp_path / "file", CODE)]
    path, second = toy.write_reads(tmp_path / "reads.pod5", reads), another_model(toy_model, tmp_path / "b_r9.4.1")
    assert recover_file(toy_model, path, tmp_path / "back", CODE, second_model=second).read_bytes() == content
    assert looked[0].network.model.name == "b_r9.4.1"


def test_a_hopeless_strand_gets_no_second_look(pipeline, looked, rng, monkeypatch):
    monkeypatch.setattr(second_looks, "_HOPELESS_AT_FIRST", 15.0)
    (result,) = pipeline()([faint_read(rng, CODE.encode(toy.message(rng, CODE)))])
    assert (result.status, looked) == ("unsure", [])


def test_saved_scores_get_a_wider_search(data, tmp_path):
    def is_right(matrix, code, message, effort):
        np.save(tmp_path / "scores.npy", matrix)
        return next(decode_reads("saved-ctc", tmp_path / "scores.npy", code, effort=effort)).message == message.hex()

    lost = (window for window in toy.windows(data, CODE, 120, 7) if not is_right(*window, "normal"))
    assert any(is_right(*window, "thorough") for window in lost)
