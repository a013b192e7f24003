// The border between Python and the kernels. Every argument is checked here, and trusted behind it.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>
#include <stdexcept>
#include <string>

#include "simd.h"
#include "trellis.h"

namespace synde {

namespace py = pybind11;

template <class Item>
using Array = py::array_t<Item, py::array::c_style | py::array::forcecast>;

constexpr int MAX_STRAND_BASES = 8192;
constexpr int MAX_FRAMES = 1 << 28;

inline void require(bool holds, const char* message) {
    if (!holds) throw std::invalid_argument(message);
}

// While a kernel runs, other Python threads do too. The steering has let them already.
struct Unlocked {
    Unlocked() {
        if (PyGILState_Check()) release.emplace();
    }

    std::optional<py::gil_scoped_release> release;
    FlushSubnormals flush;
};

inline std::vector<uint8_t> bases_from(const std::string& bytes) {
    require(!bytes.empty() && bytes.size() <= MAX_STRAND_BASES, "a sequence is empty or too long");
    for (unsigned char base : bytes) require(base < 4, "a base is a number from 0 to 3");
    return {bytes.begin(), bytes.end()};
}

inline py::bytes bytes_from(const std::vector<uint8_t>& bases) { return {(const char*)bases.data(), bases.size()}; }

// Its primers may leave a choice of bases.
inline Trellis open_trellis_from(const Array<uint8_t>& allowed, const Array<uint64_t>& words, const Array<uint64_t>& ends,
                                 int front, int rear) {
    const py::ssize_t length = allowed.size();
    require(length >= 1 && length <= MAX_STRAND_BASES, "the strand is empty or too long");
    require(words.size() == 4 * length && ends.size() == length, "the trellis's arrays differ in length");
    require(front >= 1 && front <= length && rear >= 0 && rear <= length - front, "the primers do not fit the strand");
    Trellis trellis{std::vector<Position>(length), front, rear};
    for (int at = 0; at < length; ++at) {
        Position& position = trellis.positions[at];
        std::copy_n(words.data() + 4 * at, 4, position.word);
        position.ends = ends.data()[at];
        position.allowed = allowed.data()[at];
        require(position.allowed >= 1 && position.allowed <= 15, "a position allows no base");
        if (at < front || at >= length - rear) require(!position.ends, "a primer has a choice or a check");
    }
    return trellis;
}

inline Trellis trellis_from(const Array<uint8_t>& allowed, const Array<uint64_t>& words, const Array<uint64_t>& ends,
                            int front, int rear) {
    Trellis trellis = open_trellis_from(allowed, words, ends, front, rear);
    for (int at = 0; at < trellis.length(); ++at)
        if (at < front || at >= trellis.payload_end()) require(count_bits(trellis[at].allowed) == 1, "a primer has a choice or a check");
    return trellis;
}

}  // namespace synde
