// The CPU's lane: several SIMD registers of doubles, one problem in each element.

// A sweep is one long chain of dependent operations, so several registers run side by side to fill its
// latency. The counts are the fewest that measured near the best speed: a narrow pack is the easier to fill.
#if defined(__AVX512F__)
constexpr int REGISTER_WIDTH = 8, REGISTERS = 2;
#elif defined(__AVX2__)
constexpr int REGISTER_WIDTH = 4, REGISTERS = 2;
#else
constexpr int REGISTER_WIDTH = 2, REGISTERS = 4;
#endif
constexpr int LANE_WIDTH = REGISTER_WIDTH * REGISTERS;

typedef double Register __attribute__((vector_size(REGISTER_WIDTH * sizeof(double))));

#define EACH_REGISTER _Pragma("GCC unroll 4") for (int r = 0; r < REGISTERS; ++r)

struct Pack {
  Register part[REGISTERS];

  Pack() = default;
  KERNEL_FN Pack(double value) { EACH_REGISTER part[r] = value - Register{}; }
  KERNEL_FN double get(int i) const { return part[i / REGISTER_WIDTH][i % REGISTER_WIDTH]; }
  KERNEL_FN void set(int i, double value) { part[i / REGISTER_WIDTH][i % REGISTER_WIDTH] = value; }
};

KERNEL_FN double element(const Pack& lane, int i) { return lane.get(i); }
KERNEL_FN void set_element(Pack& lane, int i, double value) { lane.set(i, value); }

#define ELEMENTWISE(signature, expression)     \
  KERNEL_FN Pack signature {                   \
    Pack result;                               \
    EACH_REGISTER result.part[r] = expression; \
    return result;                             \
  }

// A comparison is evaluated inside select, where the compiler can keep it in a mask register.
struct Less {
  Pack a, b;
};
struct Equal {
  Pack a, b;
};
KERNEL_FN Less operator<(const Pack& a, const Pack& b) { return {a, b}; }
KERNEL_FN Equal operator==(const Pack& a, const Pack& b) { return {a, b}; }

ELEMENTWISE(operator+(const Pack& a, const Pack& b), a.part[r] + b.part[r])
ELEMENTWISE(operator-(const Pack& a, const Pack& b), a.part[r] - b.part[r])
ELEMENTWISE(operator*(const Pack& a, const Pack& b), a.part[r] * b.part[r])
ELEMENTWISE(operator/(const Pack& a, const Pack& b), a.part[r] / b.part[r])
ELEMENTWISE(select(const Less& test, const Pack& yes, const Pack& no),
            test.a.part[r] < test.b.part[r] ? yes.part[r] : no.part[r])
ELEMENTWISE(select(const Equal& test, const Pack& yes, const Pack& no),
            test.a.part[r] == test.b.part[r] ? yes.part[r] : no.part[r])

// Compilers do not reliably turn the portable forms into these single instructions.
#if defined(__AVX512F__)
#define VECTOR(operation) _mm512_##operation##_pd
#elif defined(__AVX2__)
#define VECTOR(operation) _mm256_##operation##_pd
#elif defined(__SSE2__)
#define VECTOR(operation) _mm_##operation##_pd
#endif

#ifdef VECTOR
ELEMENTWISE(maximum(const Pack& a, const Pack& b), VECTOR(max)(a.part[r], b.part[r]))
ELEMENTWISE(minimum(const Pack& a, const Pack& b), VECTOR(min)(a.part[r], b.part[r]))
ELEMENTWISE(square_root(const Pack& a), VECTOR(sqrt)(a.part[r]))
#else
ELEMENTWISE(maximum(const Pack& a, const Pack& b), a.part[r] > b.part[r] ? a.part[r] : b.part[r])
ELEMENTWISE(minimum(const Pack& a, const Pack& b), a.part[r] < b.part[r] ? a.part[r] : b.part[r])
ELEMENTWISE(square_root(const Pack& a),
            (Register{__builtin_sqrt(a.part[r][0]), __builtin_sqrt(a.part[r][1])}))
#endif

#if defined(__AVX2__)
ELEMENTWISE(round_down(const Pack& a), VECTOR(floor)(a.part[r]))
#else
KERNEL_FN Pack round_down(const Pack& a) {
  Pack result;
  for (int i = 0; i < LANE_WIDTH; ++i) result.set(i, __builtin_floor(a.get(i)));
  return result;
}
#endif

// The two results of frexp, for a positive, normal number. The exponent's bits become the last of 2^52.
typedef unsigned long long Bits __attribute__((vector_size(sizeof(Register))));
ELEMENTWISE(binary_fraction(const Pack& a), Register((Bits(a.part[r]) & ((1ull << 52) - 1)) | 1022ull << 52))
ELEMENTWISE(binary_exponent(const Pack& a), Register(Bits(a.part[r]) >> 52 | 1075ull << 52) - (0x1p52 + 1022))
// For a whole number, which the sum leaves in the last bits.
ELEMENTWISE(power_of_two(const Pack& a), Register(Bits(a.part[r] + (0x1p52 + 1023)) << 52))

// Only for skipping work whose result is known: a lane's bits must not depend on its neighbours.
KERNEL_FN bool any_differ(const Pack& a, const Pack& b) {
  int any = 0;
  EACH_REGISTER {
#if defined(__AVX512F__)
    any |= _mm512_cmpneq_pd_mask(a.part[r], b.part[r]);
#elif defined(VECTOR)
    any |= VECTOR(movemask)(Register(a.part[r] != b.part[r]));
#else
    for (int i = 0; i < REGISTER_WIDTH; ++i) any |= a.part[r][i] != b.part[r][i];
#endif
  }
  return any;
}

// It too is only for skipping work.
KERNEL_FN bool holds_throughout(const Less& test) {
  int holds = (1 << REGISTER_WIDTH) - 1;
  EACH_REGISTER {
#if defined(__AVX512F__)
    holds &= _mm512_cmplt_pd_mask(test.a.part[r], test.b.part[r]);
#elif defined(VECTOR)
    holds &= VECTOR(movemask)(Register(test.a.part[r] < test.b.part[r]));
#else
    for (int i = 0; i < REGISTER_WIDTH; ++i) holds *= test.a.part[r][i] < test.b.part[r][i];
#endif
  }
  return holds == (1 << REGISTER_WIDTH) - 1;
}

// `into`, with element i of `from`. One masked load does that, where an insertion takes shuffles.
KERNEL_FN Register with_element(Register into, const Register& from, int i) {
#if defined(__AVX512F__)
  return _mm512_mask_load_pd(into, __mmask8(1 << i), &from);
#else
  into[i] = from[i];
  return into;
#endif
}

struct PackArray {
  Pack* nodes;

  KERNEL_FN Pack& operator[](int i) const { return nodes[i]; }
  KERNEL_FN PackArray operator+(int count) const { return {nodes + count}; }
  KERNEL_FN Pack gather(const Pack& index) const {
    Pack run[1];
    gather_run(index, run);
    return run[0];
  }
  template <int Count>
  KERNEL_FN void gather_run(const Pack& first, Pack (&run)[Count]) const {
    EACH_REGISTER {
      Register gathered[Count];
#pragma GCC unroll 8
      for (int i = 0; i < REGISTER_WIDTH; ++i) {
        const Pack* const own = nodes + int(first.part[r][i]);
        for (int k = 0; k < Count; ++k)
          gathered[k] = i ? with_element(gathered[k], own[k].part[r], i) : own[k].part[r];
      }
      for (int k = 0; k < Count; ++k) run[k].part[r] = gathered[k];
    }
  }
  KERNEL_FN void add_at(const Pack& index, const Pack& amount) const {
    for (int i = 0; i < LANE_WIDTH; ++i) {
      Pack& node = nodes[int(index.get(i))];
      node.set(i, node.get(i) + amount.get(i));
    }
  }
};
