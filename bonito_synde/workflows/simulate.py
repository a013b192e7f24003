"""From files of oligos to a folder of simulated reads."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from bonito_synde.errors import SyndeError
from bonito_synde.fileio.atomic import check_replaceable
from bonito_synde.fileio.progress import progress_bar
from bonito_synde.reads.read import Read, Signal
from bonito_synde.runners.threads import Threads, batches, usable_cores
from bonito_synde.scoring.models.finding import Model, find_model
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.options import NetworkOptions
from bonito_synde.simulation import writers
from bonito_synde.simulation.basecaller import TimedCall, call_reads
from bonito_synde.simulation.flow_cells import FLOW_CELLS, FlowCell
from bonito_synde.simulation.library import LIBRARIES, Library
from bonito_synde.simulation.oligos import read_oligos
from bonito_synde.simulation.run import Truth, simulate, simulate_basecalls

log = logging.getLogger(__name__)

Item = TypeVar("Item")

SIGNAL, FASTQ, CALLS, TRUTH = "reads.pod5", "reads.fastq", "calls.bam", "truth.tsv"
# Every thread holds the scores of a batch, which a GPU would make far larger than this.
_MAX_BATCH_SAMPLES = 200_000


@dataclass(frozen=True)
class SimulateOptions:
    """What to simulate. None leaves a number to the kind of synthesis, and the pore or its rate to the model."""

    oligos: tuple[Path, ...]
    output: Path
    coverage: float = 4
    pore: str | None = None
    sample_rate: int | None = None
    basecalls: bool = False
    model: str | None = None  # its basecalls are written beside the signal
    threads: int | None = None
    synthesis: str = "deposition"
    unevenness: float | None = None
    synthesis_errors: float | None = None
    truncated: float | None = None
    foreign: float | None = None
    seed: int = 0
    force: bool = False

    def library(self) -> Library:
        names = ("unevenness", "synthesis_errors", "truncated", "foreign")
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        return replace(LIBRARIES[self.synthesis], **given)


@dataclass(frozen=True)
class SimulatedRun:
    """What was written."""

    reads: int
    strands: int
    flow_cell: FlowCell
    files: tuple[Path, ...]


def simulate_run(options: SimulateOptions) -> SimulatedRun:
    """Writes the reads, and the truth about each of them."""
    folder, run_id = options.output, f"simulated-{options.seed}"
    names = (SIGNAL, CALLS, TRUTH) if options.model else (FASTQ, TRUTH) if options.basecalls else (SIGNAL, TRUTH)
    with _output_folder(folder, names, options.force):
        model = _basecalling_model(options.model) if options.model else None
        flow_cell = _flow_cell(options, model)
        oligos = [oligo for path in options.oligos for oligo in read_oligos(path)]
        count = round(options.coverage * len(oligos))
        if not count:
            raise SyndeError(
                f"a coverage of {options.coverage:g} gives no read of {len(oligos)} strands. Raise --coverage."
            )
        run = (oligos, count, options.library(), options.seed)
        with ExitStack() as files:
            write_truth = files.enter_context(writers.truth_writer(folder / TRUTH))

            def noted(reads: Iterable[tuple[Item, Truth]]) -> Iterator[tuple[str, Item]]:
                for read, truth in progress_bar("reads", reads, count):
                    write_truth(truth)
                    yield truth.read_id, read

            if FASTQ in names:
                writers.write_fastq(folder / FASTQ, noted(simulate_basecalls(*run, flow_cell)), flow_cell, run_id)
            else:
                reads: Iterator[Read[Signal]] = (read for _, read in noted(simulate(*run, flow_cell=flow_cell)))
                if model:
                    network = Network(model, NetworkOptions(threads=options.threads or usable_cores()))
                    calls = writers.calls_writer(folder / CALLS, model.name, network.stride, flow_cell, run_id)
                    threads = files.enter_context(closing(Threads(options.threads or usable_cores())))
                    reads = _basecalled(reads, network, threads, files.enter_context(calls))
                writers.write_signal(folder / SIGNAL, reads, flow_cell, run_id)
    for name in (SIGNAL, FASTQ, CALLS):
        if name not in names and (folder / name).exists():
            log.warning("%s is of an earlier run, and the new %s does not describe it.", folder / name, TRUTH)
    return SimulatedRun(count, len(oligos), flow_cell, tuple(folder / name for name in names))


def _basecalled(
    reads: Iterable[Read[Signal]], network: Network, threads: Threads, write: Callable[[Read[Signal], TimedCall], None]
) -> Iterator[Read[Signal]]:
    """Passes the reads on, each once its basecall is written."""
    gathered = batches(reads, min(network.batch_samples, _MAX_BATCH_SAMPLES))
    for batch, calls in threads.map(lambda batch: (batch, call_reads(network, batch)), gathered):
        for read, call in zip(batch, calls, strict=True):
            write(read, call)
            yield read


def _basecalling_model(name: str) -> Model:
    model = find_model(name)
    if model.source == "saved" or model.kind not in ("ctc", "crf"):
        raise SyndeError(f"--model {name}: it cannot call bases. Give a CTC or CRF network, such as dna_r9.4.1.")
    return model


def _flow_cell(options: SimulateOptions, model: Model | None) -> FlowCell:
    """The first that has the pore and the sample rate that were asked for, and that suits the model."""
    cells = [cell for cell in FLOW_CELLS if options.pore in (None, cell.pore)]
    if not (options.pore or model):
        cells = cells[:1]
    if not (at_rate := [cell for cell in cells if options.sample_rate in (None, cell.sample_rate)]):
        raise SyndeError(
            f"{cells[0].pore} is not sampled at {options.sample_rate} Hz. Leave out --sample-rate, or change --pore."
        )
    for cell in at_rate:
        if not (model and model.misfit(cell.chemistry)):
            return cell
    raise SyndeError(
        f"--model {options.model}: it is not for {at_rate[0].pore} reads at {at_rate[0].sample_rate} Hz. "
        "Give another model, or leave out --pore and --sample-rate, which then follow the model."
    )


@contextmanager
def _output_folder(folder: Path, names: Iterable[str], force: bool) -> Iterator[None]:
    """Makes the folder and checks that its files may be written. A new folder is removed again if the run fails."""
    if folder == Path("-") or (os.path.exists(folder) and not os.path.isdir(folder)):
        what = "a file" if os.path.isfile(folder) and folder != Path("-") else "not a folder"
        raise SyndeError(f"{folder}: this is {what}, and simulate writes several files. Give a folder for the reads.")
    made = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            check_replaceable(folder / name, force)
        yield
    except BaseException:
        with suppress(OSError):
            for path in made:
                path.rmdir()
        raise
