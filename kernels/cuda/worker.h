// A thread that takes an order's contracts one after another, until none is left.
// gpuprice/_pde/backends/cuda/orders.py has these sizes too.

constexpr int PIECE_DOUBLES = 12, PERIOD_DOUBLES = 48;
static_assert(sizeof(Piece) <= PIECE_DOUBLES * sizeof(double) &&
              sizeof(Period) <= PERIOD_DOUBLES * sizeof(double));

// Contracts with lists are taken in the order of `rows`, the longest first. So worker i, which starts with
// the i-th, has room for any later one in its pieces, which run from `places[i]` to the next place. Its
// part of `tables` holds links of up to `room` nodes and steps. After the last part come `spare` doubles, for
// those that need more. `taken` counts the later rows that are taken, and then the spare doubles.
#define ORDER_PARAMETERS                                                                                     \
  const double *terms, const double *entries, const double *rules, const double *schedules, const int *rows, \
      const int *places, int *taken, double *plans, double *tables, double *results, int count, int workers, \
      int fields, int wanted, int room, int spare, double tol
#define ORDER_ARGUMENTS                                                                                  \
  terms, entries, rules, schedules, rows, places, taken, plans, tables, results, count, workers, fields, \
      wanted, room, spare, tol

KERNEL_FN int thread_number() { return blockIdx.x * blockDim.x + threadIdx.x; }

struct Worker : PausedStage {
  Order order;
  Task task;
  LinkShape shape;
  // The values of the link before, and then the table of fd1d/link.h.
  StridedArray kept, table;
  Piece* pieces;
  Period* periods;
  const int* sorted_rows;
  int* counters;
  double* spare_tables;
  int first_rows, most_nodes, spare_doubles;
  bool has_started;

  KERNEL_FN void begin(ORDER_PARAMETERS) {
    const int thread = thread_number(), first = thread - threadIdx.x;
    order = {terms,
             reinterpret_cast<const Entry*>(entries),
             count,
             fields,
             wanted,
             tol,
             reinterpret_cast<const Rules*>(rules),
             reinterpret_cast<const TimeStep*>(schedules),
             results,
             ITERATES};
    const long long table_rows = doubles_for(room);
    const int width = workers - first < int(blockDim.x) ? workers - first : int(blockDim.x);
    kept = {tables + first * table_rows + threadIdx.x, width}, table = kept + room;
    double* const own = plans + (long long)places[thread] * (PIECE_DOUBLES + PERIOD_DOUBLES);
    pieces = reinterpret_cast<Piece*>(own);
    periods = reinterpret_cast<Period*>(own + (places[thread + 1] - places[thread]) * PIECE_DOUBLES);
    sorted_rows = rows, counters = taken, first_rows = workers, most_nodes = room;
    spare_tables = tables + workers * table_rows, spare_doubles = spare;
    has_started = false;
  }

  LARGE_FN void begin_link() {
    const TimeStep* const own_schedule = order.schedules + int(task.solution.steps().first);
    workspace = table + workspace_row(shape), history = history_in(workspace, shape.nodes);
    state = read_state<double>([&](int row) { return table[row]; }, 0, shape.nodes);
    start_link(state, shape, own_schedule, kept, table, history);
    begin_steps(own_schedule, shape.steps, shape.free_boundaries || ITERATES);
  }

  KERNEL_FN Tilt<double> tilt() const { return read_tilt<double>(shape, schedule, table, k); }

  // Goes on from any link that has ended, and returns whether another is waiting.
  KERNEL_FN bool find_link() {
    for (bool waits = has_started && resume(); !waits || !has_room();
         waits = task.solution.begin(pieces, periods))
      if ((waits || !has_started || !task.needs_another_price()) && !take_contract()) return false;
    task.solution.write_link(shape, order.schedules, table);
    return true;
  }

 private:
  static KERNEL_FN int doubles_for(int room) { return TILT_ROW + (3 + MOST_LINK_ARRAYS) * room; }

  // Unless too little is left. The worker stays there, and so seldom needs to move again.
  LARGE_FN void move_to_spare(int room) {
    if (atomicAdd(counters + 1, 0) >= spare_doubles) return;  // Or the count could overflow.
    const int start = atomicAdd(counters + 1, doubles_for(room));
    if (start > spare_doubles - doubles_for(room)) return;
    const StridedArray larger{spare_tables + start, 1};
    ROLLED
    for (int i = 0; i < most_nodes; ++i) larger[i] = kept[i];
    kept = larger, table = kept + room, most_nodes = room;
  }

  KERNEL_FN bool resume() {
    const StridedArray ended = history.first;
    ROLLED
    for (int i = 0, nodes = task.solution.hands_over() ? shape.nodes : 0; i < nodes; ++i) kept[i] = ended[i];
    return task.solution.resume(table, ended);
  }

  // Inlined, it keeps so many registers in use that the planners spill.
  LARGE_FN bool take_contract() {
    for (;;) {
      const int place = has_started ? first_rows + atomicAdd(counters, 1) : thread_number();
      has_started = true;
      if (place >= order.count) return false;
      const int row = order.fields > PLAIN_FIELDS ? sorted_rows[place] : place;
      if (task.open(order, row, read_contract(order, row), pieces, periods)) return true;
    }
  }

  // A contract whose link is too large even so is left with minus that size as its first result.
  KERNEL_FN bool has_room() {
    shape = task.shape();
    const int size = shape.nodes > shape.steps ? shape.nodes : shape.steps;
    if (size > most_nodes) move_to_spare(2 * size);
    if (size > most_nodes)
      order.results[task.row] = -size, order.results[order.count + task.row] = no_result();
    return size <= most_nodes;
  }
};
