// Reads a contract's value at other spots from today's mesh. The twin of
// gpuprice/_pricing/vanilla/probes.py.

constexpr int STENCIL = 7, SAMPLES = 12;
constexpr double CENTRED_ERROR = 0.02, ONE_SIDED_ERROR = 0.06, EARLIER_SHARE = 0.1, READ_SHARE = 0.25;

// A contract's offsets among the order's terms, and the room for their time values among its results.
struct Probes {
  const double* offsets;
  double* found;
  int count, offset_stride, found_stride;

  KERNEL_FN double offset(int k) const { return offsets[(long long)k * offset_stride]; }
  KERNEL_FN void set(int k, double value) const { found[(long long)k * found_stride] = value + 0.0; }
};

struct Reading {
  double value, error;
};

// The polynomial through the seven values about `middle`, and the size of its last differences.
template <class Array>
KERNEL_FN Reading stirling(Array middle, double t) {
  const auto odd = [&](int k) { return 0.5 * (middle[k] - middle[-k]); };
  const auto even = [&](int k) { return (middle[k] - middle[0]) + (middle[-k] - middle[0]); };
  const double third = odd(2) - 2.0 * odd(1), fifth = odd(3) - 4.0 * odd(2) + 5.0 * odd(1);
  const double fourth = even(2) - 4.0 * even(1), sixth = even(3) - 6.0 * even(2) + 15.0 * even(1);
  const double outer =
      third + 0.25 * t * fourth + (t * t - 4.0) * (1.0 / 20) * (fifth + t * (1.0 / 6) * sixth);
  return {middle[0] + t * (odd(1) + 0.5 * t * even(1) + (t * t - 1.0) * (1.0 / 6) * outer),
          magnitude(sixth) + EARLIER_SHARE * magnitude(fifth)};
}

// Today's `values`, of which those from `lowest` to `highest` are on the obstacle.
template <class Array>
struct Reader {
  Array values;
  int nodes, origin, lowest, highest;
  double spacing, per_cell, own_x;
  bool has_holes;

  KERNEL_FN Reader(const Handover<double>& mesh, Array ended, double x, bool has_obstacle)
      : values(ended),
        nodes(int(mesh.nodes)),
        origin(int(mesh.origin)),
        lowest(nodes),
        highest(-1),
        spacing(mesh.spacing),
        per_cell(1.0 / spacing),
        own_x(x) {
    const double ratio = exponential(spacing);
    double at_node = x * exponential(double(-origin) * spacing);
    int in_contact = 0;
    ROLLED
    for (int node = 0; has_obstacle && node < nodes; ++node, at_node *= ratio)
      if (!is_above_payoff(values, node, at_node)) lowest = in_contact++ ? lowest : node, highest = node;
    has_holes = in_contact <= highest - lowest;
  }

  KERNEL_FN Reading at(double offset, double x) const {
    const double position = origin + offset * per_cell;
    if (!(position >= 0.0 && position < nodes - 1)) return {no_result(), NO_BOUND};
    const int cell = int(position);
    if (lowest <= cell && cell < highest) return {1.0 - x, has_holes ? NO_BOUND : 0.0};
    if (cell == highest) return beside_boundary(cell + 1, 1, cell + 1 - position, x);
    if (cell + 1 == lowest) return beside_boundary(cell, -1, position - cell, x);

    const int start = cell > highest ? highest + 1 : 0, stop = cell > highest ? nodes : lowest;
    if (stop - start < STENCIL) return {no_result(), NO_BOUND};
    const int centred = int(position + 0.5) - STENCIL / 2;
    const int first = centred < start ? start : centred > stop - STENCIL ? stop - STENCIL : centred;
    const auto [value, size] = stirling(values + (first + STENCIL / 2), position - (first + STENCIL / 2));
    return {value, size * (first == centred ? CENTRED_ERROR : ONE_SIDED_ERROR)};
  }

 private:
  KERNEL_FN Reading beside_boundary(int node, int side, double cells, double x) const {
    if (node + 2 * side < 0 || node + 2 * side >= nodes) return {no_result(), NO_BOUND};
    const auto root = [&](int own) {
      return square_root(maximum(values[own] - (1.0 - own_x * exponential((own - origin) * spacing)), 0.0));
    };
    const double near = root(node), middle = root(node + side), far = root(node + 2 * side);
    const double straight = near - cells * (middle - near);
    const double bent = straight + 0.5 * cells * (cells + 1.0) * ((far - middle) - (middle - near));
    const double excess = squared(minimum(maximum(bent, 0.0), near));
    return {(1.0 - x) + excess, magnitude(excess - squared(maximum(straight, 0.0)))};
  }
};

// Values at some nodes of a coarse mesh, across all the probes, against which finer meshes are judged.
struct Samples {
  int first, last, stride;
  double spacing, values[SAMPLES];

  template <class Array>
  PLANNER_FN void take(const Timeline& line, const Handover<double>& mesh, Array ended) {
    spacing = mesh.spacing;
    first = int(maximum(-round_down(line.below / spacing) - 1.0, -mesh.origin));
    last = int(minimum(round_down(line.above / spacing) + 1.0, mesh.nodes - 1.0 - mesh.origin));
    stride = (last - first) / SAMPLES + 1;
    ROLLED
    for (int k = 0, cell = first; cell <= last; ++k, cell += stride)
      values[k] = ended[int(mesh.origin) + cell];
  }

  // The largest change. The new values then take the place of the earlier ones.
  template <class Array>
  PLANNER_FN double change_to(const Reader<Array>& reader) {
    double largest = 0.0;
    ROLLED
    for (int k = 0, cell = first; cell <= last; ++k, cell += stride) {
      const double offset = cell * spacing,
                   value = reader.at(offset, reader.own_x * exponential(offset)).value;
      if (const double change = magnitude(value - values[k]); change > largest) largest = change;
      values[k] = value;
    }
    return largest;
  }
};

KERNEL_FN double time_value(const Timeline& line, double value, double x) {
  const double payoff = maximum(1.0 - x, 0.0);
  return maximum(value - payoff, line.may_exercise_today ? 0.0 : -payoff);
}

// Returns the most that reading adds to the error.
template <class Array>
PLANNER_FN double read_probes(const Timeline& line, const Reader<Array>& reader, const Probes probes) {
  double worst = 0.0;
  ROLLED
  for (int k = 0; k < probes.count; ++k) {
    const double offset = probes.offset(k), x = line.x * exponential(offset);
    const auto [value, error] = reader.at(offset, x);
    const bool is_read = error <= READ_SHARE * line.target;
    probes.set(k, is_read ? time_value(line, value, x) : no_result());
    if (is_read) worst = maximum(worst, error);
  }
  return worst;
}
