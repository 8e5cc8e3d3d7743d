// For solver gtsv: takes each problem whose step is solved on to its next.

struct PausedChain : PausedStage {
  int number;
};

extern "C" __global__ void advance_tiles(const long long* tiles, const double* tables,
                                         const double* schedules, const double* vols, double* workspace,
                                         double* values, double* pauses, double* policies, int* states,
                                         int room, int systems) {
  const Tile& tile = own_tile(tiles);
  if (threadIdx.x >= tile.count) return;
  const int system = int(tile.first_system) + threadIdx.x;
  const Policy policy(policies, states, room, systems, system);
  if (policy.progress != UNUSED && policy.progress != SOLVED) return;

  const Shape shape = tile.shape(true, vols);
  const Column<const double> read{tables + tile.first_input + threadIdx.x, int(tile.stride)};
  PausedChain& own = paused_at<PausedChain>(pauses, system);
  if (policy.progress == UNUSED) {
    own.workspace = {workspace + tile.workspace + threadIdx.x, int(tile.count)};
    own.history = history_in(own.workspace, shape.nodes);
    own.state = read_state<double>(read, 0, shape.nodes), own.number = -1;
  }
  if (policy.progress == UNUSED || !own.accept(policy, shape.varying, shape.free_boundaries)) {
    if (++own.number == shape.stages) {
      write_window(own.state.mesh, shape.window, own.history.first, 0.0,
                   Column<double>{values + tile.first_output + threadIdx.x, int(tile.stride)});
      policy.progress = FINISHED;
      return;
    }
    begin_stage(own.state, own.number, 0.0, tile.schedule(schedules), read, own.history);
    own.begin_steps(tile.schedule(schedules), shape.steps, true);
  }
  if (shape.varying) set_diffusion(own.step(), shape, own.number, own.k, read);
  own.set_ends({});
  own.pose(policy, shape.varying);
}
