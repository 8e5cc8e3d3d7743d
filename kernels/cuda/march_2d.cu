// The fused march in two dimensions: a block for each problem, and every grid in one launch.

extern "C" __global__ void march_blocks(const long long* tiles, const double* tables, const double* schedules,
                                        const double* vols, double* workspace, double* values) {
  const Tile& tile = own_tile(tiles);
  march_2d(BlockExecutor{}, tile.shape(ITERATES, vols), tile.schedule(schedules),
           Column<const double>{tables + tile.first_input, int(tile.stride)},
           Column<double>{values + tile.first_output, int(tile.stride)}, workspace + tile.workspace);
}
