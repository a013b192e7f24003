import heapq
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st

import bonito_synde as synde
from bonito_synde.codes.bases import to_bytes
from bonito_synde.codes.files import builtin_names

HERE = Path(__file__).parent
CODES = HERE.parent / "codes"
PAPER_MATRIX = "1100000000 0111000000 1111110000 0101011100 0000111100 0011010100 0000000011 0000001101".split()


def payload(code, message):
    plain = code.with_strand(offset="A" * code.payload_length)
    return plain.encode(message)[len(code.front) : -len(code.rear)]


def admitted(code, strand):
    syndrome, trellis = 0, code.trellis
    for base, allowed, words, ends in zip(to_bytes(strand), trellis.allowed, trellis.words, trellis.ends, strict=True):
        syndrome ^= int(words[base])
        if not allowed >> base & 1 or syndrome & int(ends):
            return False
    return True


@pytest.mark.parametrize("vector", json.loads((HERE / "code-vectors.json").read_text()), ids=lambda v: v["code"])
def test_vectors(vector):
    code = synde.load_code(vector["code"])
    assert code.message_bits == vector["message_bits"]
    assert payload(code, bytes.fromhex(vector["message"])) == vector["payload_with_zero_offset"]


def test_built_in_strands_never_change():
    files = (HERE / "golden").glob("strands-v1*.json")
    golden = {name: pair for file in files for name, pair in json.loads(file.read_text()).items()}
    assert sorted(golden) == sorted(builtin_names())
    for name, (message, strand) in golden.items():
        assert synde.load_code(name).encode(bytes.fromhex(message)) == strand


@pytest.mark.parametrize(
    "name, length, bits",
    [
        ("ccm9-5", 114, 160),
        ("ccm9-14", 113, 150),
        ("ccm10-4", 103, 140),
        ("ccm10-5", 117, 168),
        ("ccm10-6", 129, 192),
        ("ccm10-7", 126, 192),
    ],
)
def test_the_papers_sizes(name, length, bits):
    code = synde.load_code(CODES / f"{name}.json")
    assert (code.payload_length, code.message_bits) == (length, bits)


def payloads_of(code):
    return {payload(code, bytes([value << 8 - code.message_bits])) for value in range(2**code.message_bits)}


def null_space(matrix):
    words = [word for word in itertools.product((0, 1), repeat=matrix.shape[1]) if not (matrix @ word % 2).any()]
    return {"".join("ACGT"[2 * word[i] + word[i + 1]] for i in range(0, len(word), 2)) for word in words}


def test_the_papers_example():
    payloads = payloads_of(toy.code_of(symbols=5, checks={"type": "matrix", "rows": PAPER_MATRIX}))
    assert payloads == null_space(np.array([list(map(int, row)) for row in PAPER_MATRIX]))
    assert "ATTTA" in payloads


def test_several_checks_a_block():
    rows = [[3, 3, 2, 2], [0, 3, 5, 7]]
    matrix = [
        [row[bit % 4] >> t - bit // 4 & 1 if t >= bit // 4 else 0 for bit in range(14)]
        for t in range(6)
        for row in rows
    ]
    code = toy.code_of(symbols=7, checks={"type": "convolutional", "polynomials": [list(map(str, r)) for r in rows]})
    assert payloads_of(code) == null_space(np.array(matrix))


@given(st.integers(0, 2**32), st.integers(1, 5), st.sampled_from([None, 1, 2, 3]))
def test_the_trellis_admits_just_the_codewords(seed, checks, period):
    rng = np.random.default_rng(seed)
    rows = ["".join(map(str, rng.integers(0, 2, 8))) for _ in range(checks)]
    code = toy.code_of(symbols=4, checks={"type": "matrix", "rows": rows}, marker_period=period, message_bits=3)
    code = code.with_strand(offset=toy.bases(rng, code.payload_length))
    strands = {code.encode(bytes([value << 5])): bytes([value << 5]) for value in range(8)}
    choices = [[base for at, base in enumerate("ACGT") if allowed >> at & 1] for allowed in code.trellis.allowed]
    assert {s for s in map("".join, itertools.product(*choices)) if admitted(code, s)} == set(strands)
    assert all(code.message_of(to_bytes(strand)) == message for strand, message in strands.items())


@pytest.mark.parametrize("name", builtin_names())
def test_round_trip(name):
    code, rng = synde.load_code(name), np.random.default_rng(0)
    message = toy.message(rng, code)
    strand = code.encode(message)
    assert admitted(code, strand) and len(strand) == code.payload_length + 50
    assert code.message_of(to_bytes(strand)) == message


def free_distance(polynomials):
    """Dijkstra over (column, syndrome), from a first one back to the zero syndrome."""
    rows = [[int(p, 8) for p in row] for row in polynomials]
    columns = [
        sum((row[j] >> d & 1) << d * len(rows) + r for r, row in enumerate(rows) for d in range(16))
        for j in range(len(rows[0]))
    ]
    heap, seen = [(1, j + 1, column) for j, column in enumerate(columns)], set()
    heapq.heapify(heap)
    while True:
        weight, j, syndrome = heapq.heappop(heap)
        if not syndrome:
            return weight
        if (j, syndrome) in seen:
            continue
        seen.add((j, syndrome))
        if j < len(columns):
            heapq.heappush(heap, (weight, j + 1, syndrome))
            heapq.heappush(heap, (weight + 1, j + 1, syndrome ^ columns[j]))
        elif syndrome % (1 << len(rows)) == 0:
            heapq.heappush(heap, (weight, 0, syndrome >> len(rows)))


@pytest.mark.parametrize(
    "name, distance", [("ccm9-14", 8), ("ccm9-5", 6), ("ccm10-4", 6), ("ccm10-7", 5), ("cc4-6", 6), ("cc5-7", 6)]
)
def test_free_distance(name, distance):
    polynomials = json.loads((CODES / f"{name}.json").read_text())["checks"]["polynomials"]
    assert free_distance(polynomials if isinstance(polynomials[0], list) else [polynomials]) == distance


@pytest.mark.parametrize("experiment, name", list(enumerate(["cc6-3", "cc8-3", "cc11-3", "cc6-5", "cc8-5", "cc11-5"])))
def test_lau_and_chandaks_oligos(data, experiment, name):
    code = synde.load_code(name)
    messages = (data / "lau" / f"messages_{experiment}.txt").read_text().split()
    oligos = (data / "lau" / f"oligos_{experiment}.fa").read_text().split()[1::2]
    assert len(oligos) == 40
    rng = np.random.default_rng(experiment)
    for bits, oligo in zip(messages, oligos, strict=True):
        message = np.packbits([int(bit) for bit in bits[: code.message_bits]]).tobytes()
        assert code.encode(message) == oligo
        assert synde.decode(toy.scores(rng, oligo), code).message == message


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "x"}, "not a code file"),
        ({"symbols": 0}, '"symbols" has 0'),
        ({"symbols": "95"}, "whole number"),
        ({"symbols": 10**9}, "1 to 2000"),
        ({"message_bits": 161}, "room for 160"),
        ({"marker_periode": 5}, 'mean "marker_period"'),
        ({"front": "ACGX"}, "front primer has 'X' at base 4"),
        ({"rear": None}, '"rear" is missing'),
        ({"offset": "ACGT"}, "offset has 4 bases"),
        ({"checks": {"type": "convolutional", "polynomials": ["428", "1"]}}, "octal"),
        ({"checks": {"type": "matrix", "rows": ["101"]}}, "has 3 bits"),
        ({"checks": {"type": "turbo"}}, "one of convolutional"),
        (
            {"checks": {"type": "random", "seed": "s", "ends": list(range(100, 190))}, "message_bits": 90},
            "more than 64",
        ),
    ],
)
def test_a_broken_code_file_is_named_with_its_cause(tmp_path, change, cause):
    path = tmp_path / "mine.json"
    path.write_text(json.dumps(json.loads((CODES / "ccm9-5.json").read_text()) | change))
    with pytest.raises(synde.SyndeError, match=f"mine.json.*{cause}"):
        synde.load_code(path)


def test_names_and_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert synde.load_code("CCM9-5").identity() == synde.load_code("codes/ccm9-5.json").identity()
    with pytest.raises(synde.SyndeError, match="no such code file.*ccm9-5"):
        synde.load_code("mine/ccm9-5.json")
    Path("cut.json").write_text('{\n"format": ')
    with pytest.raises(synde.SyndeError, match="cut.json, line 2"):
        synde.load_code("cut.json")


@pytest.mark.parametrize("message, cause", [(bytes(18), "19 bytes"), (b"\1" * 19, "last 2 bits"), ("00", "bytes")])
def test_a_wrong_message_is_refused(message, cause):
    with pytest.raises(synde.SyndeError, match=cause):
        synde.load_code("ccm9-14").encode(message)
