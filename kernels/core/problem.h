// What the kernels are given. gpuprice/_pde/core/problem.py defines each field.
//
// The headers shared with CUDA include nothing, because NVRTC has no standard library. Before the others,
// a launcher defines KERNEL_FN, LARGE_FN, ROLLED and a lane type with + - * /, comparisons, and the functions
// select, maximum, minimum, square_root, round_down, binary_fraction, binary_exponent, power_of_two,
// any_differ, element and set_element. A lane's size is that of its doubles.

template <class Lane>
struct Stage {
  Lane diffusion, drift, decay, kink, growth, below, above;
  Lane obstacle_intercept, absorbing_end, payoff_intercept, payoff_slope;
  Lane jump_factor, jump_amount, weight_intercept, weight_slope;
};
constexpr int STAGE_FIELDS = sizeof(Stage<double>) / sizeof(double);

template <class Lane>
struct BoundaryCondition {
  Lane obstacle_intercept, intercept, slope;
};

// What a stage leaves for the next, besides its values.
template <class Lane>
struct Handover {
  Lane nodes, origin, spacing, log_bottom, most_rise, log_free_one, log_free_factor;
  BoundaryCondition<Lane> bottom, top;
};
constexpr int HANDOVER_FIELDS = sizeof(Handover<double>) / sizeof(double);

// What the problems share that take one stage of their chains together.
struct LinkShape {
  int nodes, steps, free_boundaries;
  bool is_first;
  // Whether an iterative solver takes the place of the sweep.
  bool iterates;
};
// A link's table has a stage, a handover and two rows of tilt for each step. Its workspace follows.
constexpr int HANDOVER_ROW = STAGE_FIELDS, TILT_ROW = HANDOVER_ROW + HANDOVER_FIELDS, MOST_LINK_ARRAYS = 6;

template <class Lane>
struct Placement {
  Lane strike, direction, end, duration, margin, vol_shift, least_variance;
};
constexpr int PLACEMENT_FIELDS = sizeof(Placement<double>) / sizeof(double);

struct Crossing {
  double by_line, by_x, by_log, offset;
};

struct Payoff {
  double intercept, slope, first, ratio, increment;
};

constexpr int CROSSING_FIELDS = sizeof(Crossing) / sizeof(double),
              PAYOFF_FIELDS = sizeof(Payoff) / sizeof(double);
constexpr int START_FIELDS_2D = CROSSING_FIELDS + 2 * PAYOFF_FIELDS;
// The one is the step's reach.
constexpr int STEP_FIELDS_2D = CROSSING_FIELDS + PAYOFF_FIELDS + 1;
constexpr int CONTINUOUS = 2;

// What the problems of a batch share.
struct Shape {
  int nodes, steps, stages, advection, free_boundaries;
  bool varying;
  int rows_per_step, window;
  bool iterates;
  // The table of fd1d/local_vol.h, or null.
  const double* vols;
};

// One row of gpuprice/_pde/core/schedule.py's table: du/dt at `time` is about now*u - sum(past[j]*u_j).
struct TimeStep {
  double time, now, past[4];
};

// Keeps values that decay with distance out of the subnormal range, where CPUs are slow.
constexpr double NEGLIGIBLE = 1e-100;
