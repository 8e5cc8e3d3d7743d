// Puts the problems of a round into packs.
#pragma once

#include <algorithm>
#include <tuple>
#include <vector>

#include "cpu/kernel.h"

// One pack of problems.
struct PackedRun {
  const Member* members;
  int count;

  double work() const {
    const Shape& shape = members->batch->shape;
    return double(shape.nodes) * shape.steps * shape.stages * (shape.advection ? shape.nodes / 16 + 1 : 1);
  }
};

// Problems can share a pack if these are equal. Rows after the stages' fields tie each lane to its stage.
inline auto pack_key(const Batch& batch) {
  const Shape& shape = batch.shape;
  return std::tuple(batch.timing, shape.advection, shape.nodes, shape.steps, shape.free_boundaries,
                    shape.window, shape.varying, shape.rows_per_step, shape.vols,
                    shape.rows_per_step || shape.vols ? shape.stages : 0);
}

// Packs are filled across batches, since few problems may have any one number of stages.
inline std::vector<PackedRun> fill_packs(std::vector<Batch>& batches, std::vector<Member>& members,
                                         int lane_width) {
  std::sort(batches.begin(), batches.end(), [](const Batch& a, const Batch& b) {
    return std::pair(pack_key(a), -a.shape.stages) < std::pair(pack_key(b), -b.shape.stages);
  });
  std::size_t count = 0;
  for (const Batch& batch : batches) count += batch.count;
  members.reserve(count);

  std::vector<PackedRun> packs;
  for (const Batch& batch : batches) {
    const int width = batch.shape.advection ? 1 : lane_width;
    bool is_new = packs.empty() || pack_key(*packs.back().members->batch) != pack_key(batch);
    for (std::size_t column = 0; column < batch.count; ++column, is_new = false) {
      members.push_back({&batch, column});
      if (is_new || packs.back().count == width) packs.push_back({&members.back(), 0});
      ++packs.back().count;
    }
  }
  return packs;
}
