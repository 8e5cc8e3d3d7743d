// What the vanilla engine is given, and what it returns. gpuprice/_pricing/vanilla/contract.py and rules.py
// define each field. Everything in this folder works on one contract, in plain doubles.

struct Entry {
  double time, value, share;
};

struct List {
  const Entry* entries;
  int length;
};

struct Contract {
  bool is_call, is_american;
  double spot, strike, maturity, vol, rate, dividend_yield, quote;
  List vols, rates, yields, dividends, exercise_times;
};
constexpr int PLAIN_FIELDS = 9, CONTRACT_FIELDS = PLAIN_FIELDS + 2 * 5;

// The price, its error, and the six Greeks; or a vol and its error. The error is NaN if there is no result.
constexpr int RESULT_FIELDS = 8;
constexpr int PRICE = 0, GREEKS = 1, IMPLIED_VOL = 2, PROBES = 3;

constexpr int TAIL_TERMS = 22, LEVELS = 20, FITS = 8, FITTED_LEVELS = 6;
// Where each ladder of schedules starts.
constexpr int BACKWARD = 0, BLOCKS = LEVELS, PLAIN = 2 * LEVELS, FREE = PLAIN + FITS,
              KINKED = FREE + FITTED_LEVELS, SMOOTH = KINKED + FITTED_LEVELS,
              SCHEDULES = SMOOTH + FITTED_LEVELS;

// A schedule: where its rows start. Fitted steps also have their nodes, their error and a coarser partner.
struct Steps {
  double count, first, nodes, rms, coarser;
};

struct Rules {
  double truncation_share, premium_share, rare_exercise, sharp_change, sharp_share, bump_weight;
  double corner_error, fast_approach, fast_retreat;
  double planned_share, most_work, near_weight, far_weight, free_far_weight, cancellation;
  double long_cancellation, flat_share;
  double block_error, backward_error, drift_weight, start_up_error, restart_error, return_error;
  double closing_error, curve_error, early_return_error, matched_steps, sharp_return_weight;
  double between_steps_error, layer_error, moving_boundary_weight;
  double free_fit_error, kinked_fit_error, smooth_fit_error, curve_fit_error, early_curve_error, cut_error;
  double jump_weight, sweep_weight;
  double stencil_error, kinked_stencil_error, held_stencil_error, cut_mass_error, kink_error, held_kink_error;
  double crossing_error, resampling_error, interpolation_error, aliasing_error, curvature_error;
  double handover_error, boundary_error, clipping_error, wipe_out_error, beside_steps_error;
  double beside_cells_error, beside_handover_weight, swept_steps_error, swept_cells_error;
  double leverage_weight;
  double fitted_margin, known_errors, seen_errors, long_life_weight;
  double tail[TAIL_TERMS];
  double cells[LEVELS];
  Steps schedules[SCHEDULES];
};

// Contracts, and what is wanted of all of them. `terms` and `results` are [field][contract].
// Any probes follow the CONTRACT_FIELDS of the terms, and the first two results.
struct Order {
  const double* terms;
  const Entry* entries;
  long long count;
  int fields, wanted;
  double tol;
  const Rules* rules;
  const TimeStep* schedules;
  double* results;
  bool iterates;
};
