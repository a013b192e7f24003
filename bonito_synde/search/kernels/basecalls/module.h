// The bindings of the search of basecalls. setup.py builds them once for each instruction set, and
// search/basecalls/native.py picks one. Every argument is checked here, and trusted behind it.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "../cpu/border.h"
#include "decoder.h"
#include "seeker.h"

namespace synde {
namespace {

constexpr int MAX_WIDTH = 1 << 18;

// Holds on to the reads' bytes, so that they outlive a search whatever other threads do with their lists.
class Batch {
public:
    Batch(const py::sequence& bases, const py::sequence& qualities) : bases_(bases), qualities_(qualities) {
        require(bases_.size() == qualities_.size(), "the bases and the qualities are of different numbers of reads");
        for (size_t at = 0; at < bases_.size(); ++at) {
            Basecall read{view(bases_[at]), qualities_[at].is_none() ? std::string_view() : view(qualities_[at])};
            // One letter throughout is a placeholder, and says nothing about the errors.
            if (read.qualities.size() != read.bases.size() || read.qualities.empty() || read.qualities.find_first_not_of(read.qualities[0]) == std::string_view::npos)
                read.qualities = {};
            reads.push_back(read);
        }
    }

    std::vector<Basecall> reads;

private:
    static std::string_view view(py::handle letters) {
        require(PyBytes_Check(letters.ptr()), "bases and qualities are bytes");
        return {PyBytes_AS_STRING(letters.ptr()), size_t(PyBytes_GET_SIZE(letters.ptr()))};
    }

    py::tuple bases_, qualities_;
};

std::shared_ptr<ErrorModel> model_from(const Array<float>& with_qualities, const Array<float>& without_qualities, const Array<uint8_t>& levels,
                                       float substituted, float missing, float inserted) {
    auto model = std::make_shared<ErrorModel>();
    for (const auto& [from, to] : {std::pair(&with_qualities, &model->with_qualities), std::pair(&without_qualities, &model->without_qualities)}) {
        require(size_t(from->nbytes()) == sizeof(ErrorTables), "the error tables have another size");
        require(std::all_of(from->data(), from->data() + from->size(), [](float odds) { return odds >= 0 && odds < 1e4f; }), "the error tables hold odds");
        std::memcpy((void*)to, from->data(), sizeof(ErrorTables));
    }
    require(levels.size() == 256 && *std::max_element(levels.data(), levels.data() + 256) < QUALITY_LEVELS, "each letter needs a level");
    std::copy_n(levels.data(), 256, model->level_of_letter);
    for (const float rate : {substituted, inserted, missing}) require(rate >= 0 && rate < 1, "a rate is a fraction");
    model->substituted = substituted, model->inserted = inserted, model->missing = missing;
    return model;
}

// A trellis's arrays, and the lengths of its primers.
using TrellisParts = std::tuple<Array<uint8_t>, Array<uint64_t>, Array<uint64_t>, int, int>;

std::vector<Trellis> trellises_from(const std::vector<TrellisParts>& all) {
    require(!all.empty(), "there is nothing to seek");
    std::vector<Trellis> trellises;
    for (const auto& [allowed, words, ends, front, rear] : all) {
        require(front <= MAX_PRIMER_BASES && rear <= MAX_PRIMER_BASES, "a primer is too long");
        // The other kernels allow a primer no choice of bases, so it is checked as its first variant.
        Array<uint8_t> first_bases(allowed.size());
        std::transform(allowed.data(), allowed.data() + allowed.size(), first_bases.mutable_data(), [](uint8_t mask) { return uint8_t(mask & -mask); });
        trellises.push_back(trellis_from(first_bases, words, ends, front, rear));
        for (int at = 0; at < trellises.back().length(); ++at) trellises.back().positions[at].allowed = allowed.data()[at] & ANY_BASE;
    }
    return trellises;
}

Pools pools_from(std::shared_ptr<ErrorModel> model, const std::vector<TrellisParts>& parts, const std::vector<std::tuple<int, int, std::array<double, 6>>>& codes,
                 const std::vector<std::tuple<int, float, float, float>>& beams, const std::vector<bool>& reversals) {
    std::vector<Trellis> trellises = trellises_from(parts);
    require(model && codes.size() == trellises.size() && !beams.empty() && !reversals.empty(), "a part of the search is missing");
    for (const Trellis& trellis : trellises) require(trellis.rear >= 1 && trellis.front < trellis.payload_end(), "a strand has two primers and a payload");
    std::vector<PoolFacts> facts;
    for (const auto& [message_bits, checks, c] : codes) facts.push_back({message_bits, checks, {c[0], c[1], c[2], c[3], c[4], c[5]}});
    require(!beams.empty(), "a search needs a beam");
    std::vector<Pass> passes;
    for (const auto& [width, floor, tolerance, give_up] : beams) {
        require(width >= 1 && width <= MAX_WIDTH && floor >= 0 && floor <= 1, "the beam is too narrow or too wide");
        require(tolerance >= 0 && tolerance <= 1 && give_up > 0, "the tolerance is a fraction, and giving up takes odds");
        passes.push_back({width, floor, tolerance, give_up});
    }
    SiteFinder sites(trellises, reversals);
    return {std::move(model), std::move(trellises), std::move(facts), std::move(passes), std::move(sites)};
}

// search/basecalls/native.py has the layouts.
template <class Record>
py::bytes records_from(const std::vector<Record>& records) { return {(const char*)records.data(), records.size() * sizeof(Record)}; }

// Hits, and their payloads one after another.
struct Answers {
    std::vector<Hit> hits;
    Bases payloads;

    void add(const Pools& pools, const Answer& answer, int64_t read) {
        const Trellis& trellis = pools.trellises[answer.hit.pool];
        hits.push_back(answer.hit);
        hits.back().read = read;
        payloads.insert(payloads.end(), answer.strand.begin() + trellis.front, answer.strand.begin() + trellis.payload_end());
    }

    py::tuple to_python() const { return py::make_tuple(records_from(hits), bytes_from(payloads)); }
};

void require_pool(const Pools& pools, int pool) { require(pool >= 0 && pool < int(pools.trellises.size()), "there is no such pool"); }

void bind(py::module_& module) {
    py::class_<ErrorModel, std::shared_ptr<ErrorModel>>(module, "ErrorModel", py::module_local()).def(py::init(&model_from));

    py::class_<Pools>(module, "Pools", py::module_local())
        .def(py::init(&pools_from))
        .def("decode",
             [](const Pools& pools, const py::sequence& bases, const py::sequence& qualities) {
                 const Batch batch(bases, qualities);
                 Answers answers;
                 {
                     Unlocked unlocked;
                     Decoder decoder(pools);
                     for (size_t read = 0; read < batch.reads.size(); ++read)
                         decoder.decode(batch.reads[read], [&](const Answer& answer) { answers.add(pools, answer, read); });
                 }
                 return answers.to_python();
             })
        .def("decode_jointly",
             [](const Pools& pools, const py::sequence& bases, const py::sequence& qualities, int pool) {
                 require_pool(pools, pool);
                 const Batch batch(bases, qualities);
                 Answers answers;
                 {
                     Unlocked unlocked;
                     if (const auto answer = Decoder(pools).decode_jointly(batch.reads, pool)) answers.add(pools, *answer, 0);
                 }
                 return answers.to_python();
             })
        .def("shortlist",
             [](const Pools& pools, const py::object& bases, const py::object& qualities, int pool, int most) {
                 require_pool(pools, pool);
                 const Batch batch(py::make_tuple(bases), py::make_tuple(qualities));
                 Shortlist list;
                 {
                     Unlocked unlocked;
                     list = Decoder(pools).shortlist(batch.reads[0], pool, most);
                 }
                 return py::make_tuple(bytes_from(list.payloads), list.log_masses, list.log_rest, list.log_odds_other_pool);
             })
        .def("sketch", [](const Pools& pools, const py::object& bases, const py::object& qualities, int pool) {
            require_pool(pools, pool);
            const Batch batch(py::make_tuple(bases), py::make_tuple(qualities));
            Bases sketch;
            {
                Unlocked unlocked;
                sketch = Decoder(pools).sketch(batch.reads[0], pool);
            }
            return bytes_from(sketch);
        });

    py::class_<Seeker>(module, "Seeker", py::module_local())
        .def(py::init([](std::shared_ptr<ErrorModel> model, const std::vector<TrellisParts>& primers, const std::vector<bool>& reversals) {
            require(model && !reversals.empty(), "a part of the search is missing");
            return Seeker(std::move(model), trellises_from(primers), reversals);
        }))
        .def("find", [](const Seeker& seeker, const py::sequence& bases, const py::sequence& qualities) {
            const Batch batch(bases, qualities);
            std::vector<PrimerHit> hits;
            {
                Unlocked unlocked;
                hits = seeker.find(batch.reads);
            }
            return records_from(hits);
        });
}

}  // namespace
}  // namespace synde
