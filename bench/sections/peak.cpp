// Prints one core's vector operations on doubles each second: multiplies and adds, not fused.
#include <chrono>
#include <cstdio>

typedef double Register __attribute__((vector_size(__BIGGEST_ALIGNMENT__)));
// Enough independent chains to fill the pipelines, and few enough to stay in registers.
constexpr int CHAINS = 12, REPEATS = 2000000;

int main(int count, char**) {
  const Register factor = Register{} + 0.999 / count, term = Register{} + 0.1;
  Register chains[CHAINS], sum{};
#pragma GCC unroll 12
  for (int i = 0; i < CHAINS; ++i) chains[i] = term * (count + i);
  const auto started = std::chrono::steady_clock::now();
  for (int repeat = 0; repeat < REPEATS; ++repeat)
#pragma GCC unroll 12
    for (int i = 0; i < CHAINS; ++i) chains[i] = chains[i] * factor + term;
#pragma GCC unroll 12
  for (int i = 0; i < CHAINS; ++i) sum += chains[i];
  volatile Register kept = sum;
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - started;
  std::printf("%g\n", 2.0 * CHAINS * REPEATS * (sizeof kept / sizeof(double)) / seconds.count());
}
