// What the host hands a kernel: an array of jobs, one for each block, into which the kernel also writes its results.
//
// ../steering/launches.h fills them. Every field has 8 bytes, so that both compilers lay them out alike. `needed` is
// the bytes of workspace that a job asks for if it got too few, and otherwise 0.
#pragma once

#include "../shared/basics.h"

namespace synde {

struct ReadJob {
    const void* logs;
    int64_t row_stride;
    int64_t is_half;
    int64_t frames;
    int64_t k;
    float* cells;
    double* bases_before;
    const float* durations;
    float* fixed_moves;
    int64_t fault;
};

struct ScanJob {
    ReadJob read;
    const uint8_t* primers;
    int64_t primer_count;
    double least_evidence;
    void* peaks;
    int64_t capacity;
    int64_t count;
};

struct SiteJob {
    ReadJob read;
    const Position* positions;
    int64_t length;
    int64_t front;
    int64_t rear;
    int64_t first;
    int64_t last;
    int64_t end_frames;
    int64_t reverse;
    double band;
    double primer_loss;
    uint8_t* workspace;
    int64_t bytes;
    int64_t needed;
    double log_mass;
    int64_t widest_band;
    int64_t start;
    int64_t end;
};

// `site` is the workspace of a SiteJob whose log_mass is finite. It and its read must outlive the searches of this job.
struct EditJob {
    const void* site;
    double substitution;
    double deletion;
    double run;
    double insertion;
    double least;
    int64_t nodes_per_frame;
    int64_t history;
    int64_t reach;
    uint8_t* workspace;
    int64_t bytes;
    int64_t needed;
    double log_mass;
    double entropy;
    int64_t widest_row;
};

// `site` is the workspace of a SiteJob for search_beam, and of an EditJob for search_edits.
struct SearchJob {
    const void* site;
    int64_t width;
    double floor;
    double tolerance;
    uint8_t* strand;
    int64_t shared_bytes;
    uint8_t* workspace;
    int64_t bytes;
    int64_t needed;
    int64_t found;
    double best;
    double listed;
    double pruned;
    double mass;
    int64_t extensions;
    int64_t start;
    int64_t end;
};

}  // namespace synde
