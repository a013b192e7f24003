// Packs the requests of many reads into one launch of a kernel, and unpacks the answers.
#pragma once

#include <map>
#include <utility>

#include "device.h"
#include "device_evidence.h"

namespace synde::steering {

constexpr int WARP = 32, MAX_THREADS = 256;
// What a block may have on every GPU without asking for more, less the kernels' own.
constexpr int MAX_SHARED_BYTES = 47 << 10;

inline int whole_warps(int threads) { return smaller(MAX_THREADS, (threads + WARP - 1) / WARP * WARP); }

inline int64_t table_bytes(Kind kind, int64_t k, int64_t frames) {
    return 4 * (frames + 1) * (kind == Kind::ctc ? 5 : (kind == Kind::crf ? 7 : 3) * ((1 << 2 * k) + 16));
}

// A site that needs more than this asks for it.
inline int64_t site_bytes(Kind kind, int64_t k, int64_t frames, int length, int payload) {
    const int64_t rows = kind == Kind::ctc ? 24 * length * smaller<int64_t>(frames, 160)
                         : kind == Kind::crf ? (4 << 2 * k) * payload * smaller<int64_t>(frames, 80) : 0;
    return 1024 + 48 * length + 120 * frames + rows;
}

// One search alone needs more of the GPU's memory than there is for it.
struct BeamTooWide : std::runtime_error {
    BeamTooWide(int width, int64_t limit)
        : runtime_error("a beam of " + std::to_string(width) + " does not fit the GPU's free memory, which holds about " + std::to_string(limit)) {}
};

class Launches {
public:
    Queues queues;

    // A job gets `first_share` of the room that it usually needs, and asks for more if that is too little.
    Launches(Device device, Kind kind, double first_share) : device_(std::move(device)), kind_(kind), first_share_(first_share) {}

    // The jobs say where the scores are. Returns each read's counts of bases, one read after another.
    std::vector<double> load(std::vector<ReadJob>& jobs) {
        int64_t counts = 0, cells = 0;
        for (const ReadJob& job : jobs) counts += job.frames + 1, cells += aligned(table_bytes(kind_, job.k, job.frames));
        loaded_ = {device_.empty(8 * counts), device_.empty(cells)};
        counts = cells = 0;
        for (ReadJob& job : jobs) {
            job.bases_before = (double*)loaded_[0].start + counts, job.cells = (float*)(loaded_[1].start + cells);
            counts += job.frames + 1, cells += aligned(table_bytes(kind_, job.k, job.frames));
        }
        device_.launch("load_scores", jobs, {MAX_THREADS});
        return loaded_[0].download<double>(counts);
    }

    // Launches one kernel, and is false if nothing waits. The cheapest goes first, so that the reads catch up with each
    // other and the dear launches are few and large.
    bool next() {
        if (!queues.scans.empty()) scan(std::exchange(queues.scans, {}), at_first(PEAKS));
        else if (!queues.fits.empty()) look_ahead(alike(queues.fits, [](const DeviceFit* fit) { return !fit->searched; }));
        else if (!queues.searches.empty()) search("search_beam", alike(queues.searches, width_of));
        else if (!queues.edited_fits.empty()) edit_ahead(alike(queues.edited_fits, [](const DeviceFit* fit) { return fit->searched; }));
        else if (!queues.edited_searches.empty()) search("search_edits", alike(queues.edited_searches, width_of));
        else return false;
        return true;
    }

    void forget() { queues = {}, kept_.clear(); }

private:
    static constexpr int PEAKS = 64;  // of one read

    int64_t at_first(int64_t usual) const { return 1 + int64_t(first_share_ * (usual - 1)); }

    static int width_of(const SearchRequest* request) { return request->settings.width; }

    // Takes those with the least key out of a queue.
    template <class Item, class Key>
    static std::vector<Item*> alike(std::vector<Item*>& queue, Key key) {
        const auto least = key(*std::min_element(queue.begin(), queue.end(), [&](Item* a, Item* b) { return key(a) < key(b); }));
        const auto first = std::stable_partition(queue.begin(), queue.end(), [&](Item* item) { return key(item) != least; });
        std::vector<Item*> taken(first, queue.end());
        queue.erase(first, queue.end());
        return taken;
    }

    void scan(const std::vector<ScanRequest*>& requests, int64_t room) {
        std::vector<uint8_t> table;
        std::map<const void*, size_t> starts;
        size_t longest = 0, most = 0;
        for (const ScanRequest* request : requests) {
            if (!starts.emplace(request->primers, table.size()).second) continue;
            for (const Bases& primer : *request->primers) {
                table.push_back(uint8_t(primer.size())), table.insert(table.end(), primer.begin(), primer.end());
                table.resize(table.size() + MAX_PRIMER_BASES - primer.size());
                longest = larger(longest, primer.size());
            }
            most = larger(most, request->primers->size());
        }
        const Memory primers = device_.upload(table), found = device_.empty(requests.size() * room * sizeof(Peak));
        std::vector<ScanJob> jobs;
        for (const ScanRequest* request : requests)
            jobs.push_back({request->read->job, primers.start + starts[request->primers], int64_t(request->primers->size()),
                            request->least_evidence, (Peak*)found.start + jobs.size() * room, room, 0});
        device_.launch("scan_primers", jobs, {whole_warps(int(longest) + 1), 0, int(most)});

        const std::vector<Peak> peaks = found.download<Peak>(requests.size() * room);
        std::vector<ScanRequest*> crowded;
        int64_t needed = 0;
        for (size_t at = 0; at < jobs.size(); ++at) {
            if (jobs[at].count > room) {
                crowded.push_back(requests[at]), needed = larger(needed, jobs[at].count);
                continue;
            }
            std::vector<Peak>& own = requests[at]->peaks;
            own.assign(peaks.begin() + at * room, peaks.begin() + at * room + jobs[at].count);
            std::sort(own.begin(), own.end(), is_stronger), requests[at]->answered();
        }
        if (!crowded.empty()) scan(crowded, needed);
    }

    void look_ahead(const std::vector<DeviceFit*>& fits) {
        std::vector<Position> positions;
        std::map<const Trellis*, size_t> starts;
        for (const DeviceFit* fit : fits)
            if (starts.emplace(fit->pattern.get(), positions.size()).second)
                positions.insert(positions.end(), fit->pattern->positions.begin(), fit->pattern->positions.end());
        const Memory patterns = device_.upload(positions);
        std::vector<SiteJob> jobs;
        int threads = WARP;
        for (const DeviceFit* fit : fits) {
            const Trellis& trellis = *fit->pattern;
            const ReadJob& read = fit->read->job;
            const auto [first, last, end_frames, reverse] = fit->stretch;
            const int64_t bytes = site_bytes(kind_, read.k, last - first, trellis.length(), trellis.payload_end() - trellis.front + 1);
            jobs.push_back({read, (const Position*)patterns.start + starts[&trellis], trellis.length(), trellis.front, trellis.rear, first, last,
                            end_frames, reverse, fit->options.band, fit->options.primer_loss, nullptr, at_first(bytes), 0, -INFINITY, 1, 0, 0});
            if (kind_ != Kind::ctc) threads = std::max({threads, trellis.front, trellis.rear, kind_ == Kind::crf ? 1 << 2 * read.k : 0});
        }
        if (fits[0]->searched) kept_.push_back(patterns);
        device_.launch_with_room("look_ahead", jobs, {whole_warps(threads)}, fits[0]->searched ? &kept_ : nullptr);
        for (size_t at = 0; at < fits.size(); ++at) {
            const SiteJob& job = jobs[at];
            DeviceFit& fit = *fits[at];
            fit.log_mass = job.log_mass, fit.widest_band = int(job.widest_band), fit.workspace = job.workspace;
            fit.template_span = {int(job.start), int(job.end)}, fit.answered();
        }
    }

    // Those that will not be searched are wanted for their entropy alone, and have a coarse lattice.
    void edit_ahead(const std::vector<DeviceFit*>& fits) {
        std::vector<EditJob> jobs;
        for (const DeviceFit* fit : fits) {
            const EditSettings& with = fit->edits;
            const int64_t nodes = fit->pattern->length() * (fit->searched ? 32 : 4);
            jobs.push_back({fit->plain->workspace, with.substitution, with.deletion, with.run, with.insertion, with.least_node,
                            with.nodes_per_frame, 0, with.reach, nullptr, at_first((384 << 10) + nodes * (kind_ == Kind::lokatt ? 1308 : 540))});
        }
        device_.launch_with_room("edit_ahead", jobs, {WARP}, fits[0]->searched ? &kept_ : nullptr);
        for (size_t at = 0; at < fits.size(); ++at) {
            DeviceFit& fit = *fits[at];
            fit.log_mass = jobs[at].log_mass, fit.entropy = jobs[at].entropy, fit.widest_band = int(jobs[at].widest_row);
            fit.workspace = jobs[at].workspace, fit.answered();
        }
    }

    static int64_t near_bytes(int64_t width) { return 104 * width + 160; }

    int64_t search_bytes(const DeviceFit& fit, int64_t width) const {
        const int64_t band = fit.widest_band, fixed = 256 + near_bytes(width) + 4 * width * fit.pattern->length();
        if (fit.plain) return fixed + 16 * whole_warps(int(width)) * band + at_first(64 * (band + 4 * width + 1024));
        return fixed + 2 * width * (kind_ == Kind::ctc ? 8 : 4) * (band + 1);
    }

    // They have one width.
    void search(const char* kernel, const std::vector<SearchRequest*>& requests) {
        const int width = requests[0]->settings.width;
        const int64_t shared_bytes = near_bytes(width) <= MAX_SHARED_BYTES ? near_bytes(width) : 0, usable = device_.usable_bytes();
        int64_t bases = 0;
        for (const SearchRequest* request : requests) bases += request->fit->pattern->length();
        const Memory found = device_.empty(bases);
        std::vector<SearchJob> jobs;
        uint8_t* strand = found.start;
        for (const SearchRequest* request : requests) {
            const DeviceFit& fit = *request->fit;
            const int64_t bytes = search_bytes(fit, width);
            if (bytes > usable) throw BeamTooWide(width, int64_t(double(usable) / bytes * width));
            jobs.push_back({fit.workspace, width, request->settings.floor, request->settings.tolerance, strand, shared_bytes, nullptr, bytes});
            strand += fit.pattern->length();
        }
        device_.launch_with_room(kernel, jobs, {whole_warps(width), shared_bytes}, nullptr);

        const Bases strands = found.download<uint8_t>(bases);
        auto start = strands.begin();
        for (size_t at = 0; at < jobs.size(); ++at) {
            const SearchJob& job = jobs[at];
            SearchRequest& request = *requests[at];
            const auto end = start + request.fit->pattern->length();
            request.outcome = {{job.best, job.listed, job.pruned, job.mass}, job.found ? Bases(start, end) : Bases(), job.extensions};
            request.span = {int(job.start), int(job.end)}, request.answered(), start = end;
        }
    }

    Device device_;
    Kind kind_;
    double first_share_;
    std::vector<Memory> loaded_, kept_;
};

}  // namespace synde::steering
