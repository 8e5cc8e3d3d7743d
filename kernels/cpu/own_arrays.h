// An array for each lane, in which a problem's values wait while it is in no pack.
struct OwnArrays {
  double* const* arrays;

#if defined(__AVX2__)
  // Transposes two doubles from each of four places.
  KERNEL_FN static void load_pairs(const double* const (&places)[4], int offset, double* firsts,
                                   double* seconds) {
    const __m256d even = _mm256_loadu2_m128d(places[2] + offset, places[0] + offset);
    const __m256d odd = _mm256_loadu2_m128d(places[3] + offset, places[1] + offset);
    _mm256_storeu_pd(firsts, _mm256_unpacklo_pd(even, odd));
    _mm256_storeu_pd(seconds, _mm256_unpackhi_pd(even, odd));
  }
#endif

  template <int Count>
  KERNEL_FN void gather_run(const Pack& first, Pack (&run)[Count]) const {
#if defined(__AVX2__)
    static_assert(Count % 2 == 0);
    const auto lanes = [](const Pack& pack) { return (double*)(&pack); };
#pragma GCC unroll 4
    for (int lane = 0; lane < LANE_WIDTH; lane += 4) {
      const auto place = [&](int k) { return arrays[lane + k] + int(lanes(first)[lane + k]); };
      const double* const places[4] = {place(0), place(1), place(2), place(3)};
      for (int k = 0; k < Count; k += 2)
        load_pairs(places, k, lanes(run[k]) + lane, lanes(run[k + 1]) + lane);
    }
#else
    for (int lane = 0; lane < LANE_WIDTH; ++lane)
      for (int k = 0; k < Count; ++k) run[k].set(lane, arrays[lane][int(first.get(lane)) + k]);
#endif
  }

  KERNEL_FN void fill(const PackArray values, int nodes) const {
    int node = 0;
#if defined(__AVX2__)
    for (; node + 4 <= nodes; node += 4) {
      const auto row = [&](int k) { return reinterpret_cast<const double*>(&values[node + k]); };
      const double* const places[4] = {row(0), row(1), row(2), row(3)};
      for (int lane = 0; lane < LANE_WIDTH; lane += 2)
        load_pairs(places, lane, arrays[lane] + node, arrays[lane + 1] + node);
    }
#endif
    for (; node < nodes; ++node)
      for (int lane = 0; lane < LANE_WIDTH; ++lane) arrays[lane][node] = values[node].get(lane);
  }
};
