// The CPU extension's bindings. setup.py builds them once for each instruction set, and native.py picks one.
// _portable.pyi describes them for Python.
#pragma once

#include "ctc_speller.h"
#include "ctc_step.h"
#include "evidence.h"
#include "kmer_sharing.h"
#include "kmer_speller.h"
#include "kmer_step.h"
#include "../paper/ctc.h"
#include "../paper/kmer.h"
#include "../paper/primer.h"
#include "../paper/synde.h"

namespace synde {
namespace {

// Binds what every kind of scores offers.
template <class Scores, class Step, class Frames, class Speller, class WideStep = Step>
void bind_kind(py::module_& module, py::class_<Scores>& scores, const char* kind, const char* lookahead_name) {
    using Lookahead = typename Step::Lookahead;
    py::class_<Lookahead>(module, lookahead_name, py::module_local())
        .def_property_readonly("log_mass", [](const Lookahead& self) { return self.ahead().log_mass; })
        .def_property_readonly("widest_band", [](const Lookahead& self) { return self.ahead().widest_band(); })
        .def_property_readonly("sees_markers", [](const Lookahead&) { return Lookahead::SEES_MARKERS; })
        .def("span",
             [](const Lookahead& self, const std::optional<std::string>& strand) {
                 require(std::isfinite(self.ahead().log_mass), "the template does not fit the frames");
                 const auto bases = strand ? bases_from(*strand) : Bases();
                 require(!strand || int(bases.size()) == self.trellis().length(), "the strand does not fit the trellis");
                 const Span span = self.span(strand ? bases.data() : nullptr);
                 return std::pair(span.start, span.end);
             })
        .def("with_edits", &with_edits<Lookahead, Speller>, py::keep_alive<0, 1>())
        .def_static("search", &search<Step>)
        .def_static("search_wide", &search<WideStep>);

    scores.def_property_readonly("frames", &Scores::frames)
        .def_property_readonly("kind", [kind](const Scores&) { return kind; })
        .def_property_readonly("least_primer_bases", &Scores::least_primer_bases)
        .def("frame_after",
             [](const Scores& self, int frame, double bases) {
                 require(frame >= 0 && frame <= self.frames(), "the frame is not in the read");
                 return frame_after(self.bases_before(), self.frames(), frame, bases);
             })
        .def("scan",
             [](const Scores& self, const std::vector<std::string>& sequences, double least_evidence) {
                 std::vector<Bases> primers;
                 for (const std::string& sequence : sequences) primers.push_back(bases_from(sequence));
                 std::vector<std::tuple<double, int, int>> found;
                 for (const Peak& peak : peaks_in(self, primers, least_evidence)) found.emplace_back(peak.evidence, peak.primer, peak.frame);
                 return found;
             })
        .def("look_ahead", &look_ahead<Lookahead, Scores>, py::keep_alive<0, 2>(), py::keep_alive<0, 1>())
        .def("evidence",
             [kind](const Scores& self) {
                 steering::Evidence* made = new CpuEvidence<Scores, PlainFit<Step, WideStep, Speller>>(self, steering::kind_named(kind));
                 return py::capsule(made, steering::CAPSULE, [](void* evidence) { delete (steering::Evidence*)evidence; });
             })
        .def("paper_primer",
             [](const Scores& self, const std::string& sequence, int first, int last, bool reverse, int width,
                int subsampling, int depth, int max_depth, int shift, double concentration) {
                 for (int value : {width, subsampling, depth, shift}) require(value >= 1 && value <= 1024, "a parameter is out of range");
                 const Bases primer = bases_from(sequence);
                 const Stretch stretch = stretch_from(self, first, last, 0, reverse);
                 Unlocked unlocked;
                 const Frames frames(self, stretch);
                 return PaperPrimerSeeker<Frames>(frames, primer, {width, subsampling, depth, max_depth, shift, concentration}).run();
             })
        .def("paper_search", [](const Scores& self, const Trellis& trellis, int first, int last, bool reverse, int width) {
            const Stretch stretch = stretch_from(self, first, last, 0, reverse);
            require(width >= 1 && width <= MAX_WIDTH, "the beam is too narrow or too wide");
            require(trellis.length() > trellis.front + 1, "the strand has no payload");
            Unlocked unlocked;
            static thread_local PaperSearch<Frames> paper;
            return paper.run(Frames(self, stretch), trellis, width);
        });
}

bool cpu_has_avx2() {
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2");
#else
    return false;
#endif
}

void bind(py::module_& module) {
    module.attr("LANES") = LANES;
    module.attr("MAX_WIDTH") = MAX_WIDTH;
    module.attr("MAX_JOINT_READS") = MAX_JOINT_READS;
    module.def("cpu_has_avx2", &cpu_has_avx2);

    py::class_<Trellis>(module, "Trellis", py::module_local())
        .def(py::init(&trellis_from))
        .def_readonly("front", &Trellis::front)
        .def_readonly("rear", &Trellis::rear)
        .def_property_readonly("length", &Trellis::length);
    py::class_<BeamResult>(module, "BeamResult", py::module_local())
        .def_property_readonly("strand", [](const BeamResult& self) { return bytes_from(self.strand); })
        .def_readonly("best", &BeamResult::best)
        .def_readonly("listed", &BeamResult::listed)
        .def_readonly("pruned", &BeamResult::pruned)
        .def_readonly("mass", &BeamResult::mass)
        .def_readonly("extensions", &BeamResult::extensions);
    py::class_<EditLookahead>(module, "EditLookahead", py::module_local())
        .def_property_readonly("log_mass", &EditLookahead::log_mass)
        .def_property_readonly("entropy", &EditLookahead::entropy)
        .def_static("search", &search<EditStep>);
    py::class_<PaperPrimerHit>(module, "PaperPrimerHit", py::module_local())
        .def_readonly("start", &PaperPrimerHit::start)
        .def_readonly("end", &PaperPrimerHit::end)
        .def_readonly("probability", &PaperPrimerHit::probability)
        .def_readonly("extensions", &PaperPrimerHit::extensions);
    py::class_<PaperOutcome>(module, "PaperOutcome", py::module_local())
        .def_property_readonly("strand", [](const PaperOutcome& self) { return bytes_from(self.strand); })
        .def_readonly("score", &PaperOutcome::score)
        .def_readonly("end", &PaperOutcome::end)
        .def_readonly("frames", &PaperOutcome::frames)
        .def_readonly("extensions", &PaperOutcome::extensions);

    py::class_<CtcScores> ctc(module, "CtcScores", py::module_local());
    ctc.def(py::init([](const Array<float>& logs) {
        require(logs.ndim() == 2 && logs.shape(1) == 5 && logs.shape(0) <= MAX_FRAMES, "CTC scores are frames x 5");
        Unlocked unlocked;
        return std::make_unique<CtcScores>(logs.data(), int(logs.shape(0)));
    }));
    bind_kind<CtcScores, CtcStep, CtcFrames, CtcSpeller>(module, ctc, "ctc", "CtcLookahead");

    py::class_<KmerScores<Crf>> crf(module, "CrfScores", py::module_local());
    crf.def(py::init([](const Array<float>& logs) {
        int k = 2;
        while (k < MAX_K && logs.ndim() == 2 && logs.shape(1) != 5 << 2 * k) ++k;
        require(logs.ndim() == 2 && logs.shape(1) == 5 << 2 * k && logs.shape(0) <= MAX_FRAMES, "CRF scores are frames x 5 * 4^k");
        Unlocked unlocked;
        return std::make_unique<KmerScores<Crf>>(logs.data(), int(logs.shape(0)), k, nullptr, Durations{});
    }));
    bind_kind<KmerScores<Crf>, KmerStep<Crf>, CrfFrames, KmerSpeller<Crf>, SharingStep>(module, crf, "crf", "CrfLookahead");

    py::class_<KmerScores<Lokatt>> lokatt(module, "LokattScores", py::module_local());
    lokatt.def(py::init([](const Array<float>& logs, const Array<float>& moves, const Array<float>& weights) {
        int k = 2;
        while (k < MAX_K && moves.size() != 4 << 2 * k) ++k;
        require(moves.size() == 4 << 2 * k && weights.nbytes() == sizeof(Durations), "a table has the wrong size");
        require(logs.ndim() == 2 && logs.shape(1) == 1 << 2 * k && logs.shape(0) <= MAX_FRAMES, "Lokatt's scores are frames x 4^k");
        const Durations durations = load<Durations>(weights.data());
        require(durations.tail_ratio >= 0 && durations.tail_ratio < 1, "the tail of the durations does not fall");
        Unlocked unlocked;
        return std::make_unique<KmerScores<Lokatt>>(logs.data(), int(logs.shape(0)), k, moves.data(), durations);
    }));
    bind_kind<KmerScores<Lokatt>, KmerStep<Lokatt>, LokattFrames, KmerSpeller<Lokatt>>(module, lokatt, "lokatt", "LokattLookahead");
}

}  // namespace
}  // namespace synde
