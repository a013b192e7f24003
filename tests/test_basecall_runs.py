"""The commands on basecalls, alone and with their signal to fall back on."""

import gzip
import json
import os
import re
from types import SimpleNamespace

import pytest
import toy
from test_storage import CODE, some, stored

import bonito_synde
from bonito_synde.codes.bases import reverse_complement
from bonito_synde.runners import watch

FLANK = 30


def fastq(path, records):
    """Each record is a header and its bases."""
    path.parent.mkdir(parents=True, exist_ok=True)
    text = "".join(f"@{header}\n{bases}\n+\n{'5' * len(bases)}\n" for header, bases in records)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def ruined(rng, strand):
    """Its primers stay, and its payload is beyond any search."""
    return strand[:40] + toy.bases(rng, len(strand) - 80) + strand[-40:]


def moves(bases, first_sample=0):
    return f"\tts:i:{first_sample}\tmv:B:c,{toy.SAMPLES_PER_BASE}" + ",1" * len(bases)


def sequenced(rng, strands, folder, spoil=lambda at: at % 2, tags=moves):
    """Signal and basecalls of the strands. The basecalls that `spoil` chooses are ruined."""
    reads, records = [], []
    for at, strand in enumerate(strands):
        before, after = toy.bases(rng, FLANK), toy.bases(rng, 600)
        reads.append(toy.read(rng, before + strand + after))
        called = before + (ruined(rng, strand) if spoil(at) else strand) + after
        records.append((reads[-1].id + tags(called), called))
    signal, calls = (
        toy.write_reads(folder / "pod5" / "a.pod5", reads),
        fastq(folder / "fastq_pass" / "a.fastq", records),
    )
    return SimpleNamespace(reads=reads, records=records, signal=signal, calls=calls)


@pytest.fixture
def strands(rng):
    return [CODE.encode(toy.message(rng, CODE)) for _ in range(8)]


@pytest.fixture
def calls(tmp_path, strands, rng):
    shown = [reverse_complement(strand) if at % 2 else strand for at, strand in enumerate(strands)]
    records = [(f"read{at}", toy.bases(rng, FLANK) + bases + toy.bases(rng, 9)) for at, bases in enumerate(shown)]
    return fastq(tmp_path / "fastq_pass" / "a.fastq.gz", [*records, ("empty", ""), ("other", toy.bases(rng, 300))])


def test_each_basecall_gets_its_row(synde, calls, strands):
    done = synde("decode", "basecalls", calls.parent, "--code", "long-160")
    assert [(row["status"], row["strand"]) for row in done.rows] == [
        *(("ok", strand) for strand in strands),
        *[("no_primer", "")] * 2,
    ]
    assert [row["orientation"] for row in done.rows[:8]] == list("+-" * 4)
    assert {row["evidence"] for row in done.rows} == {"basecall"} and "warning" not in done.stderr
    assert (int(done.rows[0]["start"]), int(done.rows[0]["end"])) == pytest.approx((FLANK, FLANK + 164), abs=2)
    assert [row.strand for row in bonito_synde.decode_reads("basecalls", calls, CODE, effort="quick")][:8] == strands
    hits = synde("primerseek", "basecalls", calls, "--primer", CODE.front).rows
    assert [row["status"] for row in hits] == ["ok"] * 8 + ["no_primer"] * 2


def test_standard_input_shards_and_resuming_give_the_same_rows(synde, synde_process, calls, tmp_path):
    arguments = ("decode", "basecalls", calls, "--code", "long-160")
    whole = synde(*arguments).stdout
    with open(calls, "rb") as file:
        assert synde_process("decode", "basecalls", "-", "--code", "long-160", stdin=file).stdout == whole
    shards = [line for at in (1, 2) for line in synde(*arguments, "--shard", f"{at}/2").stdout.splitlines()[1:]]
    assert sorted(shards) == sorted(whole.splitlines()[1:])
    synde(*arguments, "--max-reads", 4, "-o", output := tmp_path / "out.tsv")
    assert "another --effort" in synde(*arguments, "-o", output, "--resume", "--effort", "quick", status=1).stderr
    synde(*arguments, "-o", output, "--resume")
    assert output.read_text() == whole


def test_a_cluster_gives_the_same_rows(synde, calls):
    distributed = pytest.importorskip("distributed")
    arguments = ("decode", "basecalls", calls, "--code", "long-160")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        assert synde(*arguments, "--scheduler", cluster.scheduler_address).stdout == synde(*arguments).stdout


@pytest.mark.parametrize(
    "options, cause",
    [
        (["--code", "ccm9-5"], "the code is wrong. Use --code long-160"),
        (["--code", "long-160", "--primers", CODE.rear, CODE.front], "they are swapped"),
        (["--code", "long-160", "--primers", "CTAGGACTTCAGCGTAATCGGTACA", CODE.rear], "Check the front primer"),
    ],
)
def test_basecalls_that_decode_to_nothing_say_why(synde, calls, options, cause):
    assert cause in synde("decode", "basecalls", calls, *options).stderr


def test_the_wrong_kind_of_reads_gets_the_right_command(synde, toy_model, toy_run, calls):
    def refusal(*arguments):
        return synde("decode", *arguments, "--code", "long-160", status=1).stderr

    for given in (calls, calls.parent):
        assert f"`basecalls {given}`" in refusal(toy_model, given)
    assert f"`auto {toy_run.folder}`" in refusal("basecalls", toy_run.folder)
    assert f"`basecalls {calls}`" in refusal(toy_model, toy_run.folder, "--basecalls", calls)
    assert "not basecalls" in refusal("basecalls", calls, "--method", "paper")
    for arguments, cause in (
        (("basecalls", toy_run.folder), "`auto "),
        ((toy_model, calls), "`basecalls "),
        ((toy_model, toy_run.folder, "--basecalls", calls), "another run"),
    ):
        assert cause in synde("recover", *arguments, "-o", "-", status=1).stderr


@pytest.mark.parametrize("tags, most_scored", [(moves, 0.4), (lambda _: "", 1)], ids=["move tables", "none"])
def test_the_signal_is_scored_only_where_the_basecall_failed(
    synde, toy_model, tmp_path, rng, strands, tags, most_scored
):
    run = sequenced(rng, strands, tmp_path, tags=tags)
    fastq(run.calls, run.records[:-2])
    scored = []
    with pytest.MonkeyPatch.context() as patch:
        from bonito_synde.scoring.network import Network

        prepare = Network.prepare
        patch.setattr(Network, "prepare", lambda self, due, *more: scored.extend(due) or prepare(self, due, *more))
        done = synde("decode", toy_model, run.signal, "--basecalls", run.calls, "--code", "long-160")
    assert [(row["read_id"], row["strand"]) for row in done.rows] == list(
        zip((r.id for r in run.reads), strands, strict=True)
    )
    assert [row["evidence"] for row in done.rows] == ["basecall", "signal"] * 3 + ["signal"] * 2
    assert [read.id for read in scored] == [run.reads[at].id for at in (1, 3, 5, 6, 7)]
    assert len(scored[0].content) <= most_scored * len(run.reads[1].content)
    assert int(done.rows[1]["start"]) == pytest.approx(FLANK * toy.SAMPLES_PER_BASE, abs=10)
    for line in ("basecalls: 6 reads gave 3 ok", "failed: 3 reads gave 3 ok", "no basecall: 2 reads gave 2 ok"):
        assert line in done.stderr


def test_the_parts_of_a_split_read_each_get_their_own_signal(synde, toy_model, tmp_path, rng, strands):
    parts = [toy.bases(rng, FLANK) + strand + toy.bases(rng, FLANK) for strand in strands[:3]]
    read, samples = toy.read(rng, "".join(parts)), toy.SAMPLES_PER_BASE * len(parts[0])
    called = [parts[0], ruined(rng, parts[1]), toy.bases(rng, len(parts[2]))]
    records = [
        (f"part{at}\tpi:Z:{read.id}\tsp:i:{at * samples}{moves(bases)}", bases) for at, bases in enumerate(called)
    ]
    arguments = (toy.write_reads(tmp_path / "a.pod5", [read]), "--basecalls", fastq(tmp_path / "a.fastq", records))
    rows = synde("decode", toy_model, *arguments, "--code", "long-160").rows
    assert [(row["read_id"], row["strand"]) for row in rows] == [(f"part{at}", strands[at]) for at in range(3)]
    assert int(rows[2]["start"]) == pytest.approx(2 * samples + FLANK * toy.SAMPLES_PER_BASE, abs=10)


def test_a_file_comes_back_from_basecalls_however_they_are_named(synde, synde_process, tmp_path, rng):
    records = list(enumerate(some(rng, stored(synde, tmp_path / "in", data := rng.bytes(900)) * 2, 1)))
    folder = tmp_path / "fastq_pass"
    files = [fastq(folder / f"barcode0{at}" / "a.fastq.gz", records[at::2]) for at in range(2)]
    os.rename(fastq(tmp_path / "a.fastq", records), unnamed := tmp_path / "reads.tsv")
    for at, given in enumerate(([folder], files, ["basecalls", folder], [unnamed])):
        assert "quick search" in synde("recover", *given, "-o", tmp_path / f"back{at}").stderr
        assert (tmp_path / f"back{at}").read_bytes() == data
    synde("decode", "basecalls", unnamed, "--code", "long-160", "-o", table := tmp_path / "rows.tsv")
    for at, piped in enumerate((unnamed, table)):
        synde_process("recover", "-", "-o", tmp_path / f"piped{at}", input=piped.read_text())
        assert (tmp_path / f"piped{at}").read_bytes() == data


def test_recover_climbs_from_basecalls_to_signal_only_if_it_must(synde, toy_model, tmp_path, rng):
    strands = stored(synde, tmp_path / "in", data := rng.bytes(500))
    good = sequenced(rng, strands, tmp_path / "good", spoil=lambda _: False)
    said = synde("recover", toy_model, good.signal, "--basecalls", good.calls, "-o", tmp_path / "a").stderr
    assert "signal" not in said and "beam of" not in said

    poor = sequenced(rng, strands, run := tmp_path / "poor")
    assert (
        f"would give more strands: give the run's folder, {run}"
        in synde("recover", poor.calls.parent, "-o", "-", status=1).stderr
    )
    (models := tmp_path / "models").mkdir()
    said = synde("recover", toy_model, run, "-o", tmp_path / "b").stderr
    stages = re.findall(r"> (.*): \d+ reads gave", said)
    assert stages[:2] == ["basecalls, quick search", "basecalls, beam of 256"] and stages[-1].startswith(
        "signal, where"
    )
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() == data

    toy.write_reads(poor.signal.with_name("b.pod5"), poor.reads, "FLO-MIN114", "sqk-lsk114", 4321).replace(poor.signal)
    said = synde("recover", run, "--models-directory", models, "-o", "-", status=1).stderr
    assert "not whole" in said and "there is no model for it" in said


def test_basecalls_that_fail_alone_are_decoded_together(synde, tmp_path, rng):
    def noisy(strand):
        bases = list(strand)
        for at in 25 + rng.permutation(114)[:15]:
            bases[at] = "N"
        return "".join(base if at % 114 < 25 or rng.random() > 0.05 else "A" for at, base in enumerate(bases))

    strands = stored(synde, tmp_path, data := rng.bytes(200))
    calls = fastq(tmp_path / "a.fastq", enumerate(map(noisy, strands * 4)))
    arguments = ("recover", calls, "-o", tmp_path / "back", "--beam", 2)
    synde(*arguments, "--no-joint", status=1)
    assert "decoded together" in synde(*arguments).stderr and (tmp_path / "back").read_bytes() == data


def test_a_recovery_from_basecalls_resumes_when_more_have_come(synde, tmp_path, rng):
    records = list(enumerate(stored(synde, tmp_path / "in", data := rng.bytes(900))[::-1]))
    fastq(tmp_path / "calls" / "a.fastq", records[:30])
    arguments = ("recover", tmp_path / "calls", "-o", tmp_path / "back", "--resume")
    synde(*arguments, status=1)
    fastq(tmp_path / "calls" / "b.fastq", records[30:])
    assert f"quick search: {len(records) - 29} reads" in synde(*arguments).stderr
    assert (tmp_path / "back").read_bytes() == data and not list(tmp_path.glob("back.*"))


def test_a_watched_run_gives_its_basecalls_and_then_its_signal(synde, toy_model, tmp_path, rng, monkeypatch):
    monkeypatch.setattr(watch, "_SETTLE_SECONDS", 0)
    run = sequenced(rng, stored(synde, tmp_path / "in", data := rng.bytes(300)), tmp_path / "run")
    (tmp_path / "run" / "final_summary_toy.txt").touch()
    arguments = (toy_model, run.signal.parent, "--basecalls", run.calls.parent, "--watch")
    assert "going on to the signal" in synde("recover", *arguments, "-o", tmp_path / "back").stderr
    assert (tmp_path / "back").read_bytes() == data
    assert len(synde("decode", "basecalls", run.calls.parent, "--watch", "--code", "long-160").rows) == len(run.reads)


def test_evaluate_on_a_real_pools_basecalls(synde, data, tmp_path):
    pool = data / "r9-pool"
    options = ("--reference", pool / "reference.fasta", "--code", "long-160", "--max-reads", 300, "-o", tmp_path)
    synde("evaluate", "basecalls", pool / "basecalls", *options)
    (figures,) = json.loads((tmp_path / "summary.json").read_text())["decoders"]
    assert figures["trials"] > 90 and figures["fer"] < 0.42 and figures["accepted_wrong"] == 0


def test_unsure_reads_of_known_strands_get_no_further_effort(synde, tmp_path, rng):
    strands = stored(synde, tmp_path, rng.bytes(900))[-40:]
    unsure = [strand[:-55] + toy.bases(rng, 30) + strand[-25:] for strand in strands]
    said = synde("recover", fastq(tmp_path / "a.fastq", enumerate(strands[10:] + unsure)), "-o", "-", status=1).stderr
    assert "30 unsure reads were passed over" in said and "decoded together: 10 reads" in said
