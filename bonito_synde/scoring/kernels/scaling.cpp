// The bindings of scaling.h. bonito_synde/scoring/_scaling.pyi describes them for Python.

#include "scaling.h"

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <string>

namespace synde::scaling {
namespace {

namespace py = pybind11;

template <class Value>
using Array = py::array_t<Value, py::array::c_style | py::array::forcecast>;
using Steps = std::tuple<Array<int16_t>, float, float>;

Floats floats_from(const Array<float>& values) { return {values.data(), values.data() + values.size()}; }

Rule rule_from(const std::string& name, bool trims, float limit, const std::array<double, 6>& n) {
    if (!(0 <= n[2] && n[2] <= 1 && 0 <= n[3] && n[3] <= 1)) throw py::value_error("a quantile is a fraction");
    const Strategy strategy = name == "median-mad" ? Strategy::median_mad : name == "quantile" ? Strategy::quantile
                              : name == "z-score"  ? Strategy::z_score : Strategy::fixed;
    return {strategy, trims, limit, n[0], n[1], n[2], n[3], n[4], n[5]};
}

py::object as_tuple(const std::optional<Scaled>& scaled, const Floats& signal) {
    if (!scaled) return py::none();
    const auto [first, shift, scale] = *scaled;
    Array<float> trimmed(signal.size() - first);
    std::copy(signal.begin() + first, signal.end(), trimmed.mutable_data());
    return py::make_tuple(trimmed, first, shift, scale);
}

py::list scale_steps(const Rule& rule, const std::vector<Steps>& reads) {
    std::vector<Floats> signals(reads.size());
    std::vector<std::optional<Scaled>> scaled;
    {
        py::gil_scoped_release release;
        for (size_t at = 0; at < reads.size(); ++at) {
            const auto& [steps, offset, scale] = reads[at];
            signals[at].assign(steps.data(), steps.data() + steps.size());
            for (float& value : signals[at]) value = (value + offset) * scale;
            scaled.push_back(rule.apply(signals[at]));
        }
    }
    py::list results;
    for (size_t at = 0; at < reads.size(); ++at) results.append(as_tuple(scaled[at], Floats(std::move(signals[at]))));
    return results;
}

py::object scale_current(const Rule& rule, const Array<float>& picoamperes) {
    Floats signal = floats_from(picoamperes);
    return as_tuple(rule.apply(signal), signal);
}

}  // namespace
}  // namespace synde::scaling

PYBIND11_MODULE(_scaling, module) {
    using namespace synde::scaling;
    py::class_<Rule>(module, "Rule").def(py::init(&rule_from)).def("scale_steps", &scale_steps).def("scale_current", &scale_current);
    module.def("stalled_samples", [](const Array<float>& picoamperes) { return stalled_samples(floats_from(picoamperes)); });
}
