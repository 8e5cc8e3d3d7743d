#if defined(__AVX2__)
// For turning a square of four: loads put the halves in place, which leaves one shuffle for each result.
KERNEL_FN __m256d joined(const double* low, const double* high) {
  return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(low)), _mm_loadu_pd(high), 1);
}
#endif

// The Executor of core/executor.h: one thread, with a line in each element of a pack.
struct PackExecutor {
  using Lane = Pack;
  static constexpr int WIDTH = LANE_WIDTH;

  template <class Work>
  KERNEL_FN void each_node(int bottom, int top, const Work& work) const {
    for (int node = bottom; node <= top; ++node) work(node);
  }
  template <class Work>
  KERNEL_FN void each_power(int count, int last, double power, double ratio, const Work& work) const {
    for (int j = 0; j < count; ++j) {
      work(j, power);
      if (j < last) power = power * ratio;
    }
  }
  template <class Work>
  KERNEL_FN void from_both_ends(int bottom, int top, const Work& work) const {
    double rising = 0.0, falling = 0.0;
    for (int i = bottom, j = top; i <= top; ++i, --j)
      rising = work(i, true, rising), falling = work(j, false, falling);
  }
  KERNEL_FN bool any(const Pack& lane) const { return any_differ(lane, Pack(0.0)); }
  template <class Work>
  KERNEL_FN void each_line(int lines, const Work& work) const {
    Pack line(0.0);
    for (int i = 0; i < LANE_WIDTH; ++i) line.set(i, i);
    for (int first = 0; first < lines; first += LANE_WIDTH) work(first, line + double(first));
  }
  template <class Work>
  KERNEL_FN void each_point(int bottom, int top, int lines, const Work& work) const {
    for (int node = bottom; node <= top; ++node)
      each_line(lines, [&](int first, const Pack& line) { work(node, first, line); });
  }
  template <class Work>
  KERNEL_FN void each_run(int bottom, int top, int lines, const Work& work) const {
    for (int node = bottom; node <= top; ++node)
      for (int first = 0; first < lines; first += 4 * WIDTH) {
        Pack one[1], two[2], three[3], four[4];
        const int left = lines - first;
        left > 3 * WIDTH   ? work(node, first, four)
        : left > 2 * WIDTH ? work(node, first, three)
        : left > WIDTH     ? work(node, first, two)
                           : work(node, first, one);
      }
  }
  KERNEL_FN void transpose(const double* from, int rows, int stride, double* to, int columns,
                           int to_stride) const {
    for (int row = 0; row < rows; row += 4)
      for (int column = 0; column < columns; column += 4) {
        const double* const square = from + row * stride + column;
        double* const turned = to + column * to_stride + row;
#if defined(__AVX2__)
        for (int k = 0; k < 4; k += 2) {
          const __m256d even = joined(square + k, square + 2 * stride + k);
          const __m256d odd = joined(square + stride + k, square + 3 * stride + k);
          _mm256_storeu_pd(turned + k * to_stride, _mm256_unpacklo_pd(even, odd));
          _mm256_storeu_pd(turned + (k + 1) * to_stride, _mm256_unpackhi_pd(even, odd));
        }
#else
        for (int k = 0; k < 16; ++k) turned[k / 4 * to_stride + k % 4] = square[k % 4 * stride + k / 4];
#endif
      }
  }
  KERNEL_FN Pack load(const double* from) const {
    Pack pack;
    EACH_REGISTER __builtin_memcpy(&pack.part[r], from + r * REGISTER_WIDTH, sizeof(Register));
    return pack;
  }
  KERNEL_FN void store(double* to, const Pack& pack) const {
    // Not memcpy, after which the compiler would have to read every pointer and count again.
    typedef Register Unaligned __attribute__((aligned(sizeof(double))));
    EACH_REGISTER* reinterpret_cast<Unaligned*>(to + r * REGISTER_WIDTH) = pack.part[r];
  }
  KERNEL_FN void gather_rows(const double* from, int stride, const Pack& first, Pack (&run)[4]) const {
    typedef int Rows __attribute__((vector_size(REGISTER_WIDTH * sizeof(int))));
    EACH_REGISTER {
      const Rows starts = __builtin_convertvector(first.part[r], Rows) * stride + r * REGISTER_WIDTH;
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) {
        Register gathered = {};
#pragma GCC unroll 8
        for (int i = 0; i < REGISTER_WIDTH; ++i) gathered[i] = from[k * stride + starts[i] + i];
        run[k].part[r] = gathered;
      }
    }
  }
  KERNEL_FN void gather_four(const double* row, const Pack& first, Pack (&run)[4]) const {
    EACH_REGISTER {
#if defined(__AVX512F__)
      // Neighbouring lines read neighbouring places, so sixteen doubles nearly always hold all of them.
      const __m512i places = _mm512_cvttpd_epi64(first.part[r]);
      const long long lowest = places[0];
      const __m512i offsets = places - lowest;
      if (!_mm512_cmpgt_epu64_mask(offsets, _mm512_set1_epi64(12))) {
        const Register low = _mm512_loadu_pd(row + lowest), high = _mm512_loadu_pd(row + lowest + 8);
        for (int k = 0; k < 4; ++k) run[k].part[r] = _mm512_permutex2var_pd(low, offsets + k, high);
        continue;
      }
#elif defined(__AVX2__)
      alignas(16) int places[4];
      _mm_store_si128(reinterpret_cast<__m128i*>(places), _mm256_cvttpd_epi32(first.part[r]));
      for (int k = 0; k < 4; k += 2) {
        const __m256d even = joined(row + places[0] + k, row + places[2] + k);
        const __m256d odd = joined(row + places[1] + k, row + places[3] + k);
        run[k].part[r] = _mm256_unpacklo_pd(even, odd), run[k + 1].part[r] = _mm256_unpackhi_pd(even, odd);
      }
      continue;
#endif
      Register gathered[4] = {};
#pragma GCC unroll 8
      for (int i = 0; i < REGISTER_WIDTH; ++i)
        for (int k = 0; k < 4; ++k) gathered[k][i] = row[int(first.part[r][i]) + k];
      for (int k = 0; k < 4; ++k) run[k].part[r] = gathered[k];
    }
  }
};
