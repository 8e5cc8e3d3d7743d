// The diffusion that a table of vols gives on a mesh. The twin of gpuprice/_pde/fd1d/local_vol.py and of
// gpuprice/_base/vol_table.py, operation for operation.

// The vols at one of the table's times.
struct Smile {
  struct Knot {
    double spot, vol, slope;
  };
  const Knot* knots;
  int count;
  // Neighbouring nodes mostly have the same.
  int below = 0;

  KERNEL_FN double vol(double spot) {
    if (spot < knots[below].spot || (below + 1 < count && spot >= knots[below + 1].spot))
      below = last_at_most(spot, count, [&](int i) { return knots[i].spot; });
    return knots[below].vol + knots[below].slope * (spot - knots[below].spot);
  }

  // The last of `count` rising points that is not above `value`, or else the first.
  template <class Point>
  KERNEL_FN static int last_at_most(double value, int count, const Point& point) {
    int low = 0;
    for (; count > 1; count -= count / 2) low += point(low + count / 2) <= value ? count / 2 : 0;
    return low;
  }
};

// The vols at any one time.
struct VolSlice {
  Smile before, after;
  double share, shift;

  KERNEL_FN VolSlice(const double* table, double time) : shift(table[1]) {
    const int count = int(table[0]);
    const double *const times = table + 2, *const starts = times + count;
    const auto smile = [&](int j) {
      return Smile{reinterpret_cast<const Smile::Knot*>(starts + count + 1) + int(starts[j]),
                   int(starts[j + 1] - starts[j])};
    };
    const int earlier = Smile::last_at_most(time, count, [&](int j) { return times[j]; });
    const int later = earlier + (earlier + 1 < count);
    before = smile(earlier), after = smile(later);
    share = later > earlier ? maximum((time - times[earlier]) / (times[later] - times[earlier]), 0.0) : 0.0;
  }

  KERNEL_FN double vol(double spot) {
    const double first = before.vol(spot);
    return maximum(first + share * (after.vol(spot) - first) + shift, 0.0);
  }
};

// One step's part of a stage's Placement.
template <class Lane>
struct LocalVol {
  Placement<Lane> placement;
  Lane bottom, spacing, calendar_time;

  // `read(i)` gives the placement's fields.
  template <class Read>
  KERNEL_FN LocalVol(const Read& read, const Stage<Lane>& stage, const Mesh<Lane>& mesh, double time)
      : placement{read(0), read(1), read(2), read(3), read(4), read(5), read(6)},
        bottom(mesh.bottom + stage.growth * time),
        spacing(mesh.spacing),
        calendar_time(placement.end - minimum(maximum(time * placement.duration, placement.margin),
                                              placement.duration - placement.margin)) {}

  KERNEL_FN Lane spot(int node) const {
    return placement.strike * exponential(placement.direction * (bottom + double(node) * spacing));
  }

  KERNEL_FN Lane diffusion(Lane vol) const {
    constexpr double MOST_LOCAL_VOL = 1e6;
    vol = minimum(vol, Lane(MOST_LOCAL_VOL)) + placement.vol_shift;
    return 0.5 * maximum(vol * vol * placement.duration, placement.least_variance);
  }
};

template <class Lane, class Array>
LARGE_FN void fill_local_diffusion(const double* table, const LocalVol<Lane> local, int nodes, Array array) {
  ROLLED
  for (int i = 0; i < nodes; ++i) array[i] = local.spot(i);
  for (int own = 0; own < int(sizeof(Lane) / sizeof(double)); ++own) {
    VolSlice slice(table, element(local.calendar_time, own));
    ROLLED
    for (int i = 0; i < nodes; ++i) set_element(array[i], own, slice.vol(element(array[i], own)));
  }
  ROLLED
  for (int i = 0; i < nodes; ++i) array[i] = local.diffusion(array[i]);
}
