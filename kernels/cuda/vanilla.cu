// The vanilla engine from end to end, in one launch.

// One step. Returns whether the link has another.
LARGE_FN bool take_step(Worker& worker) {
  worker.set_ends(worker.tilt());
  const UniformStencil<double> stencil = worker.stencil();
  if (!ITERATES) uniform_step(worker.step(), stencil, worker.shape.free_boundaries);
  const bool has_failed = ITERATES && uniform_psor_step(worker.step(), stencil, worker.shape.free_boundaries);
  const bool goes_on = worker.end_step();
  if (has_failed) worker.history.first[0] = no_result();
  return goes_on && !has_failed;
}

// Sixteen warps then fit in a multiprocessor's registers, at 128 for each thread.
extern "C" __global__ void __launch_bounds__(32, 16) fill_order(ORDER_PARAMETERS) {
  if (thread_number() >= workers) return;
  Worker worker;
  worker.begin(ORDER_ARGUMENTS);
  while (worker.find_link())
    for (worker.begin_link(); take_step(worker);) continue;
}
