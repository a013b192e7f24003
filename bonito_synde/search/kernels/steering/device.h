// A GPU's memory and launches, through the Device of bonito_synde/search/cuda/device.py. All of it needs the GIL.
#pragma once

#include "../cpu/border.h"

namespace synde::steering {

// Some of the GPU's memory, which is freed with its last copy.
struct Memory {
    py::object array;
    uint8_t* start;

    explicit Memory(py::object made) : array(std::move(made)), start((uint8_t*)array.attr("data").attr("ptr").cast<uintptr_t>()) {}

    template <class Item>
    std::vector<Item> download(size_t count) const {
        const auto bytes = array.attr("get")().cast<Array<uint8_t>>();
        require(size_t(bytes.size()) >= count * sizeof(Item), "the GPU gave too few bytes");
        return {(const Item*)bytes.data(), (const Item*)bytes.data() + count};
    }
};

struct Grid {
    int threads;
    int64_t shared_bytes = 0;
    int columns = 1;  // blocks for each job
};

inline int64_t aligned(int64_t bytes) { return (bytes + 255) / 256 * 256; }

class Device {
public:
    Device(py::object device, std::string kind) : device_(std::move(device)), kind_(std::move(kind)) {}

    Memory empty(int64_t bytes) const { return Memory(device_.attr("empty")(bytes)); }

    template <class Item>
    Memory upload(const std::vector<Item>& items) const {
        return Memory(device_.attr("upload")(Array<uint8_t>(items.size() * sizeof(Item), (const uint8_t*)items.data())));
    }

    // What one launch may take for its workspaces.
    int64_t usable_bytes() const { return int64_t(0.8 * device_.attr("free_bytes")().cast<double>()); }

    // Leaves the jobs as the kernel did.
    template <class Job>
    void launch(const char* kernel, std::vector<Job>& jobs, Grid grid) const {
        const Array<uint8_t> packed({jobs.size(), sizeof(Job)}, (const uint8_t*)jobs.data());
        const auto done = device_.attr("launch")(kind_, kernel, packed, grid.threads, grid.columns, grid.shared_bytes).template cast<Array<uint8_t>>();
        require(done.size() == packed.size(), "the GPU gave too few bytes");
        memcpy((void*)jobs.data(), done.data(), done.size());
    }

    // Gives each job a workspace of its `bytes`, in as many launches as the memory calls for, and launches again those
    // that ask for more. The workspaces are freed at once, unless there is somewhere to keep them.
    template <class Job>
    void launch_with_room(const char* kernel, std::vector<Job>& jobs, Grid grid, std::vector<Memory>* kept) const {
        std::vector<Job*> waiting;
        for (Job& job : jobs) waiting.push_back(&job);
        for (size_t first = 0, last = 0; first < waiting.size(); first = last) {
            const int64_t usable = usable_bytes();
            int64_t taken = 0;
            do taken += aligned(waiting[last++]->bytes);
            while (last < waiting.size() && taken + aligned(waiting[last]->bytes) <= usable);

            const Memory memory = empty(taken);
            std::vector<Job> group;
            for (uint8_t* free = memory.start; first + group.size() < last; free += aligned(group.back().bytes))
                group.push_back(*waiting[first + group.size()]), group.back().workspace = free;
            launch(kernel, group, grid);
            for (size_t at = 0; at < group.size(); ++at) {
                Job* const job = waiting[first + at];
                if (group[at].needed) job->bytes = group[at].needed, waiting.push_back(job);
                else *job = group[at];
            }
            if (kept) kept->push_back(memory);
        }
    }

private:
    py::object device_;
    std::string kind_;
};

}  // namespace synde::steering
