// For solver gtsv: takes each problem whose lines are all solved on to its next step. A line is a system.

struct PausedGrid {
  int posed_steps, bottom;
};

extern "C" __global__ void advance_blocks(const long long* tiles, const double* tables,
                                          const double* schedules, const double* vols, double* workspace,
                                          double* values, double* pauses, double* policies, int* states,
                                          int room, int systems) {
  const Tile& tile = own_tile(tiles);
  const Shape shape = tile.shape(true, vols);
  const BlockExecutor executor;
  March2d<BlockExecutor> state(executor, shape.nodes, workspace + tile.workspace);
  const auto policy = [&](int line) {
    return Policy(policies, states, room, systems, int(tile.first_system) + line);
  };
  PausedGrid& paused = paused_at<PausedGrid>(pauses, blockIdx.x);
  const PausedGrid before = policy(0).progress == UNUSED ? PausedGrid{} : paused;
  bool rests = false;
  for (int line = threadIdx.x; line < state.lines; line += blockDim.x)
    rests |= policy(line).is_waiting() || policy(line).progress == FINISHED;
  if (executor.any(rests)) return;

  const Column<const double> read{tables + tile.first_input, int(tile.stride)};
  const Column2d<Column<const double>> column{shape, read};
  if (before.posed_steps)
    executor.each_line(state.lines, [&](int line, double) {
      policy(line).collect(before.bottom, state.line_problem(line).values);
    });
  const int number = before.posed_steps / shape.steps, k = before.posed_steps % shape.steps;
  if (number == shape.stages) {
    write_window(state, column, false, Column<double>{values + tile.first_output, int(tile.stride)});
    return executor.each_line(state.lines, [&](int line, double) { policy(line).progress = FINISHED; });
  }
  if (k == 0) begin_stage(state, column, number);
  const TimeStep& when = tile.schedule(schedules)[k];
  state.pose(shape, when, begin_step(state, column, number, k, when));
  executor.each_line(state.lines, [&](int line, double) { policy(line).pose(state.line_problem(line)); });
  if (threadIdx.x == 0) paused = {before.posed_steps + 1, state.bottom};
}
