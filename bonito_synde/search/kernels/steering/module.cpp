// The steering's bindings. bonito_synde/search/_steering.pyi describes them for Python.

#include "batch.h"
#include "joint.h"
#include "primers.h"
#include "shortlist.h"

namespace synde::steering {
namespace {

using Seeds = std::pair<int, std::vector<Letters>>;
using Numbers = std::array<double, 6>;
using AnchorFields = std::tuple<int, bool, bool, int, double>;

const Letters& checked(const Letters& letters, const char* allowed = "ACGT") {
    require(letters.size() <= MAX_STRAND_BASES && letters.find_first_not_of(allowed) == Letters::npos, "a sequence has other letters, or too many");
    return letters;
}

const Letters& checked_primer(const Letters& letters) {
    require(letters.size() <= MAX_PRIMER_BASES, "a primer is too short or too long");
    return checked(letters, IUPAC.data() + 1);
}

std::vector<Bases> sequences_from(const std::vector<std::string>& given) {
    std::vector<Bases> sequences;
    for (const std::string& bytes : given) require(bytes.size() <= MAX_PRIMER_BASES, "a primer is too short or too long"), sequences.push_back(bases_from(bytes));
    require(!sequences.empty(), "there is nothing to seek");
    return sequences;
}

Foothold foothold_from(const Seeds& seeds, int room) {
    const auto& [start, variants] = seeds;
    require(!variants.empty() && !variants[0].empty() && start >= 0 && start + length_of(variants[0]) <= room, "a foothold is not in its primer");
    for (const Letters& variant : variants) require(checked(variant).size() == variants[0].size(), "a foothold's variants differ in length");
    return {start, variants};
}

OpenTemplate template_from(const Array<uint8_t>& allowed, const Array<uint64_t>& words, const Array<uint64_t>& ends, int front, int rear,
                           const Seeds& head, const Seeds& tail) {
    require(front <= MAX_PRIMER_BASES && rear <= MAX_PRIMER_BASES, "a primer is too short or too long");
    return {open_trellis_from(allowed, words, ends, front, rear), foothold_from(head, front), foothold_from(tail, rear ? rear : front)};
}

Correction correction_from(const Numbers& n) { return {n[0], n[1], n[2], n[3], n[4], n[5]}; }

Decoder decoder_from(std::vector<Pool> pools, const std::vector<std::string>& sequences, const std::vector<std::vector<AnchorFields>>& given,
                     int orientations, int beam, const std::array<double, 3>& rates) {
    require(sequences.size() == given.size() && beam >= 0, "the anchors or the beam do not fit");
    std::vector<std::vector<Anchor>> anchors(given.size());
    for (size_t at = 0; at < given.size(); ++at)
        for (const auto& [pool, reverse, leads, bases_after, log_variants] : given[at]) {
            require(pool >= 0 && pool < int(pools.size()), "an anchor has no pool");
            anchors[at].push_back({pool, reverse, leads, bases_after, log_variants});
        }
    return {SiteFinder(std::move(pools), sequences_from(sequences), std::move(anchors), orientations), {beam, rates[0], rates[1], rates[2]}};
}

// Each row is the scores' address, row stride, whether they are halves, frames, k, and Lokatt's two tables.
std::unique_ptr<Batch> batch_on_device(py::object device, const std::string& kind, const Array<int64_t>& rows, double first_share) {
    require(rows.ndim() == 2 && rows.shape(1) == 7 && rows.shape(0) > 0, "the reads are rows of seven numbers");
    std::vector<ReadJob> jobs;
    for (const int64_t* row = rows.data(); row < rows.data() + rows.size(); row += 7) {
        require(row[3] >= 0 && row[3] <= MAX_FRAMES && row[4] >= 0 && row[4] <= 5, "the scores' shape is out of range");
        jobs.push_back({(const void*)row[0], row[1], row[2], row[3], row[4], nullptr, nullptr, (const float*)row[5], (float*)row[6], 0});
    }
    return std::make_unique<Batch>(std::move(device), kind, std::move(jobs), first_share);
}

Evidence& read_at(const Batch& batch, size_t index, std::initializer_list<int> frames = {}) {
    Evidence& read = *batch.reads.at(index);
    for (int frame : frames) require(frame >= 0 && frame <= read.frames, "the frame is not in the read");
    return read;
}

py::tuple as_tuple(const StrandHit& hit) {
    const auto& [outcome, rivals, payload_odds, extensions] = hit.answer;
    return py::make_tuple(hit.pool, bytes_from(outcome.strand), hit.reverse, py::make_tuple(hit.span.start, hit.span.end), hit.log_odds_wrong,
                          outcome.best, extensions, py::make_tuple(rivals.listed, rivals.pruned, rivals.foreign, rivals.spread),
                          py::make_tuple(hit.primer_odds.front, hit.primer_odds.rear));
}

py::tuple as_tuple(const PrimerHit& hit) {
    return py::make_tuple(hit.target, hit.span.start, hit.span.end, hit.confidence, hit.evidence, hit.bases, hit.log_odds_tagged);
}

py::tuple as_tuple(const Site& site) { return py::make_tuple(site.pool, site.shown.front, site.shown.rear, site.evidence, site.is_clear()); }

py::tuple as_tuple(const Shortlist& list) { return py::make_tuple(bytes_from(list.payloads), list.log_masses, list.log_rest, list.log_odds_other_pool); }

template <class Item>
py::list as_tuple(const std::vector<Item>& items) {
    py::list list;
    for (const Item& item : items) list.append(as_tuple(item));
    return list;
}

// What `weigh(read)` gives for the batch's only read.
template <class Weigh>
auto of_one(Batch& batch, Weigh weigh) {
    require(batch.reads.size() == 1, "this takes one read");
    return batch.each([&](size_t, Evidence& read) { return weigh(read); })[0];
}

void bind_searches(py::module_& module) {
    py::class_<OpenTemplate>(module, "Template").def(py::init(&template_from));
    py::class_<Pool>(module, "Pool").def(py::init([](const OpenTemplate& open, int symbols, int checks, int message_bits, const Numbers& correction) {
        require(open.trellis.rear > 0 && open.trellis.front < open.trellis.payload_end(), "the strand lacks a payload or a primer");
        return Pool(open, symbols, checks, message_bits, correction_from(correction));
    }));
    py::class_<Decoder>(module, "Decoder")
        .def(py::init(&decoder_from))
        .def("sites", [](const Decoder& self, Batch& batch) { return as_tuple(of_one(batch, [&](Evidence& read) { return self.sites.find(read); })); })
        .def("sketch", [](const Decoder& self, Batch& batch) { return bytes_from(of_one(batch, [&](Evidence& read) { return sketch(self.sites, read); })); })
        .def("shortlists", [](const Decoder& self, Batch& batch, int width, bool with_edits, int most) {
            require(self.sites.pools.size() == 1, "a short list is of one pool");
            return as_tuple(of_one(batch, [&](Evidence& read) { return shortlists(self, read, width, with_edits, most); }));
        })
        .def("decode_jointly", [](const Decoder& self, const py::sequence& scores) -> py::object {
            require(self.sites.pools.size() == 1, "a joint search has one pool");
            const Batch batch(scores);
            std::optional<StrandHit> hit;
            {
                py::gil_scoped_release release;
                hit = JointSearch(self, batch.reads).best();
            }
            return hit ? py::object(as_tuple(*hit)) : py::none();
        });
    module.def("decode", [](const std::vector<const Decoder*>& decoders, Batch& batch) {
        require(decoders.size() == batch.reads.size() && !std::count(decoders.begin(), decoders.end(), nullptr), "each read needs a decoder");
        return as_tuple(batch.each([&](size_t at, Evidence& read) { return (*decoders[at])(read); }));
    });
    py::class_<Seeker>(module, "Seeker")
        .def(py::init([](const std::vector<std::tuple<OpenTemplate, std::vector<std::string>, int>>& given) {
            std::vector<Target> targets;
            for (const auto& [open, seeds, bases_after] : given) targets.push_back({open, sequences_from(seeds), bases_after});
            return Seeker(std::move(targets));
        }))
        .def("find", [](const Seeker& self, Batch& batch, double min_confidence, std::optional<size_t> most) {
            return as_tuple(batch.each([&](size_t, Evidence& read) { return self(read, min_confidence, most.value_or(SIZE_MAX)); }));
        });
}

void bind_odds(py::module_& module) {
    module.def("log_odds_wrong", [](const Numbers& correction, double listed, double pruned, double foreign, double spread) {
        return correction_from(correction).log_odds_wrong({listed, pruned, foreign, spread});
    });
    module.def("weigh_strand", [](Batch& batch, const Letters& front, const Letters& rear, const Letters& strand, int start, int end, bool reverse) {
        require(checked(strand).size() > checked_primer(front).size() + checked_primer(rear).size(), "the strand has no payload");
        read_at(batch, 0, {start, end});
        const auto odds = of_one(batch, [&](Evidence& read) { return weigh_strand(read, front, rear, strand, {start, end}, reverse, {}, -INFINITY); });
        return std::pair(odds.front, odds.rear);
    });
    module.def("weigh_lone_primer", [](Batch& batch, const Letters& primer, const Letters& shown, int start, double slack, bool reverse) {
        require(checked(shown).size() == checked_primer(primer).size() && slack >= 0, "the variant does not fit the primer");
        const Probe probe = Probe::around(read_at(batch, 0, {start}), start, slack, primer.size() + slack, reverse);
        return of_one(batch, [&](Evidence&) { return weigh_lone_primer(probe, primer, shown); });
    });
}

void bind_batches(py::module_& module) {
    module.attr("MAX_THREADS") = MAX_THREADS;
    module.attr("MAX_SHARED_BYTES") = MAX_SHARED_BYTES;
    py::register_local_exception<BeamTooWide>(module, "BeamTooWide");
    module.def("usual_bytes", [](const std::string& name, int k, int frames) {
        constexpr int SITES = 2, STRAND_BASES = 200, PAYLOAD_BASES = 150;
        const Kind kind = kind_named(name);
        require(k >= 0 && k <= 5 && frames >= 0, "the scores' shape is out of range");
        return table_bytes(kind, k, frames) + SITES * site_bytes(kind, k, frames, STRAND_BASES, PAYLOAD_BASES);
    });
    py::class_<Batch>(module, "Batch")
        .def(py::init<const py::sequence&>())
        .def(py::init(&batch_on_device))
        .def_readonly("usable", &Batch::usable)
        .def("frame_at", [](const Batch& self, size_t read, int frame, double bases) { return read_at(self, read, {frame}).frame_at(frame, bases); });
}

}  // namespace
}  // namespace synde::steering

PYBIND11_MODULE(_steering, module) {
    synde::steering::bind_batches(module);
    synde::steering::bind_searches(module);
    synde::steering::bind_odds(module);
}
