// The vanilla engine from end to end: one contract on each thread. gpuprice/_pde/backends/cuda/orders.py
// launches it, and has these sizes too.

constexpr int PIECE_DOUBLES = 12, PERIOD_DOUBLES = 48;
static_assert(sizeof(Piece) <= PIECE_DOUBLES * sizeof(double) &&
              sizeof(Period) <= PERIOD_DOUBLES * sizeof(double));

// Thread i has the contract `rows[i]`, and room for the pieces from `places[i]` to the next place. Its
// workspace holds links of up to `room` nodes and steps. If it meets a larger one, it stops and gives its
// size in `wanted_room`.
extern "C" __global__ void fill_order(const double* terms, const double* entries, const double* rules,
                                      const double* schedules, const long long* rows, const long long* places,
                                      double* plans, double* workspace, double* results, double* wanted_room,
                                      long long count, int launched, int fields, int wanted, int room,
                                      double tol) {
  const int thread = blockIdx.x * blockDim.x + threadIdx.x;
  if (thread >= launched) return;
  const Order order{terms,
                    reinterpret_cast<const Entry*>(entries),
                    count,
                    fields,
                    wanted,
                    tol,
                    reinterpret_cast<const Rules*>(rules),
                    reinterpret_cast<const TimeStep*>(schedules),
                    results};
  const long long table_rows = TILT_ROW + (3 + MOST_LINK_ARRAYS) * room, first = thread - threadIdx.x;
  const int width = launched - first < blockDim.x ? int(launched - first) : int(blockDim.x);
  const StridedArray kept{workspace + first * table_rows + threadIdx.x, width}, table = kept + room;
  double* const own = plans + places[thread] * (PIECE_DOUBLES + PERIOD_DOUBLES);
  Period* const periods =
      reinterpret_cast<Period*>(own + (places[thread + 1] - places[thread]) * PIECE_DOUBLES);

  wanted_room[thread] = 0.0;
  Task task;
  const Solution& solution = task.solution;
  bool waits = task.begin(order, rows[thread], read_contract(order, rows[thread]),
                          reinterpret_cast<Piece*>(own), periods);
  while (waits) {
    const LinkShape shape = solution.shape();
    if (shape.nodes > room || shape.steps > room) {
      wanted_room[thread] = shape.nodes > shape.steps ? shape.nodes : shape.steps;
      return;
    }
    solution.write_link(shape, order.schedules, table);
    const StridedArray ended =
        march_link<double>(shape, order.schedules + int(solution.steps().first), kept, table);
    ROLLED
    for (int i = 0, nodes = solution.hands_over() ? shape.nodes : 0; i < nodes; ++i) kept[i] = ended[i];
    waits = task.resume(table, ended);
  }
}
