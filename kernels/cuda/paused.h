// A stage's march whose state is in memory from one step to the next. It can then stop for cuSPARSE, and a
// step has all the registers to itself.

struct PausedStage {
  // Its owner sets `state`, `history` and `workspace` before each stage.
  union {
    StageState<double> state;
  };
  union {
    FarField<double> far_field;
  };
  BoundaryValues<double> ends;
  History<StridedArray> history;
  StridedArray workspace;
  const TimeStep* schedule;
  int steps, k;

  KERNEL_FN PausedStage() {}

  KERNEL_FN void begin_steps(const TimeStep* own_schedule, int own_steps, bool needs_x) {
    far_field = FarField<double>(state, needs_x), schedule = own_schedule, steps = own_steps, k = 0;
  }
  KERNEL_FN void set_ends(const Tilt<double> tilt) { ends = far_field.step(state, schedule[k], tilt); }

  KERNEL_FN Step<double, StridedArray> step() const {
    return {state, schedule[k], schedule[k + 1 < steps ? k + 1 : k], ends, history, workspace};
  }
  KERNEL_FN UniformStencil<double> stencil() const { return {state.stage, state.mesh.spacing}; }

  // Returns whether the stage has another step.
  KERNEL_FN bool end_step() {
    history = history.advanced();
    return ++k < steps;
  }

  KERNEL_FN void pose(const Policy& policy, bool varying) const {
    const Step<double, StridedArray> own = step();
    varying ? policy.pose(pose_varying(own)) : policy.pose(pose_uniform(own, stencil().row(own.shift())));
  }

  // Returns what `end_step` does.
  KERNEL_FN bool accept(const Policy& policy, bool varying, int free_boundaries) {
    const Step<double, StridedArray> own = step();
    policy.collect(0, own.values());
    varying ? accept_varying(own, free_boundaries)
            : accept_uniform(own, stencil().row(own.shift()), free_boundaries);
    return end_step();
  }
};

// Each thread or block has this many doubles of `pauses`. gpuprice/_pde/backends/cuda/gtsv.py has it too.
constexpr int PAUSE_DOUBLES = 256;

template <class Paused>
KERNEL_FN Paused& paused_at(double* pauses, long long place) {
  static_assert(sizeof(Paused) <= PAUSE_DOUBLES * sizeof(double));
  return *reinterpret_cast<Paused*>(pauses + place * PAUSE_DOUBLES);
}
