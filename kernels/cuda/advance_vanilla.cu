// For solver gtsv: takes each worker whose step is solved on to its next step, link or contract.

extern "C" __global__ void advance_order(ORDER_PARAMETERS, double* pauses, double* policies, int* states,
                                         int policy_room, int systems) {
  if (thread_number() >= workers) return;
  const Policy policy(policies, states, policy_room, systems, thread_number());
  if (policy.progress != UNUSED && policy.progress != SOLVED) return;

  Worker& worker = paused_at<Worker>(pauses, thread_number());
  if (policy.progress == UNUSED) worker.begin(ORDER_ARGUMENTS);
  if (policy.progress == UNUSED || !worker.accept(policy, false, worker.shape.free_boundaries)) {
    if (!worker.find_link()) {
      policy.progress = FINISHED;
      return;
    }
    worker.begin_link();
  }
  worker.set_ends(worker.tilt());
  worker.pose(policy, false);
}
