// The fused march: one problem on each thread. It is compiled for each kind of step, so that none pays for
// the registers of another. A launch has every grid of that kind.

extern "C" __global__ void march_tiles(const long long* tiles, const double* tables, const double* schedules,
                                       const double* vols, double* workspace, double* values) {
  const Tile& tile = own_tile(tiles);
  if (threadIdx.x >= tile.count) return;
  Shape shape = tile.shape(ITERATES, vols);
  shape.free_boundaries = FREE_BOUNDARIES, shape.varying = VARYING;
  double* const arrays = tile.workspace < 0 ? shared_memory : workspace + tile.workspace;
  march<double>(shape, 0.0, tile.schedule(schedules),
                Column<const double>{tables + tile.first_input + threadIdx.x, int(tile.stride)},
                Column<double>{values + tile.first_output + threadIdx.x, int(tile.stride)},
                StridedArray{arrays + threadIdx.x, int(tile.count)});
}
