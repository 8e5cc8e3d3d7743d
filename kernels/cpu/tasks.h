// Puts the problems of a round into packs, each of which is one task for a thread.
#pragma once

#include <algorithm>
#include <tuple>
#include <vector>

#include "cpu/kernel.h"

// One pack of problems.
struct Task {
  const Member* members;
  int count;

  double work() const {
    const Shape& shape = members->batch->shape;
    return double(shape.nodes) * shape.steps * shape.stages * (shape.planar ? shape.nodes / 16 + 1 : 1);
  }
};

// Problems can share a pack if these are equal. Rows for the steps tie each step to its stage.
inline auto pack_key(const Batch& batch) {
  const Shape& shape = batch.shape;
  return std::tuple(batch.timing, shape.planar, shape.nodes, shape.steps, shape.sides, shape.window,
                    shape.varying, shape.rows_per_step, shape.rows_per_step ? shape.stages : 0);
}

// Packs are filled across batches, since few problems may have any one number of stages.
inline std::vector<Task> fill_packs(std::vector<Batch>& batches, std::vector<Member>& members,
                                    int lane_width) {
  std::sort(batches.begin(), batches.end(), [](const Batch& a, const Batch& b) {
    return std::pair(pack_key(a), -a.shape.stages) < std::pair(pack_key(b), -b.shape.stages);
  });
  std::size_t count = 0;
  for (const Batch& batch : batches) count += batch.count;
  members.reserve(count);

  std::vector<Task> tasks;
  for (const Batch& batch : batches) {
    const int width = batch.shape.planar ? 1 : lane_width;
    bool is_new = tasks.empty() || pack_key(*tasks.back().members->batch) != pack_key(batch);
    for (std::size_t column = 0; column < batch.count; ++column, is_new = false) {
      members.push_back({&batch, column});
      if (is_new || tasks.back().count == width) tasks.push_back({&members.back(), 0});
      ++tasks.back().count;
    }
  }
  return tasks;
}
