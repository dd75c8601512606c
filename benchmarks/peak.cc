// Prints one core's highest rates of float32, int16 and int8 multiply-adds per second, in
// registers. Of many short trials, since on a shared host a core is seldom ours alone for long.
//
// Build it with `cpu_kernels.instruction_sets.compiler_flags`, for the instruction set to measure.

#include <chrono>
#include <cstdio>

#include "vectors/vectors.h"

using namespace jaxnmt;

template <typename Sums, typename Factors, typename Step>
double Rate(int per_step, Step step) {
  constexpr int kRounds = 500'000, kChains = kRegisters * 3 / 4;  // as many as a tile has
  double best = 0;
  for (int trial = 0; trial < 200; ++trial) {
    const Factors a = InRegister(Factors{} + 1), b = InRegister(Factors{} + 3);
    Sums sums[kChains];
    JAXNMT_UNROLL
    for (int i = 0; i < kChains; ++i) sums[i] = Sums(Floats{} + float(i));
    const auto start = std::chrono::steady_clock::now();
    for (int round = 0; round < kRounds; ++round) {
      JAXNMT_UNROLL
      for (Sums& sum : sums) sum = step(sum, a, b);
    }
    Sums total = {};
    JAXNMT_UNROLL
    for (const Sums& sum : sums) total += sum;
    [[maybe_unused]] volatile Sums used = total;
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    best = std::max(best, double(kChains) * per_step * kRounds / taken.count());
  }
  return best;
}

int main() {
  auto fma = [](Floats sum, Floats a, Floats b) { return Fma(a, b, sum); };
  auto dot = [](auto sum, auto a, auto b) { return Dot(sum, a, b); };
  std::printf("%g\n", Rate<Floats, Floats>(kLanes, fma));
  std::printf("%g\n", Rate<Ints, Shorts>(2 * kLanes, dot));
  std::printf("%g\n", Rate<DotSums, Bytes>(4 * kLanes, dot));
}
