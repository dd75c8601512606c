// Prints one core's highest rates of float32 and eight-bit multiply-adds per second, in registers.
// Of many short trials, since on a shared host a core is seldom ours alone for long.

#include <algorithm>
#include <chrono>
#include <cstdio>

#define TWELVE(op) op(0) op(1) op(2) op(3) op(4) op(5) op(6) op(7) op(8) op(9) op(10) op(11)
#define FLOAT32(n) "vfmadd231ps %ymm14, %ymm15, %ymm" #n "\n"
#define INT8(n) "vpmaddubsw %ymm14, %ymm15, %ymm13\nvpaddw %ymm13, %ymm" #n ", %ymm" #n "\n"

template <typename Body>
double Rate(int per_instruction, Body body) {
  constexpr int kRounds = 2'000'000;
  double best = 0;
  for (int trial = 0; trial < 300; ++trial) {
    const auto start = std::chrono::steady_clock::now();
    asm volatile("vzeroall" ::: "xmm0", "xmm1", "xmm2", "xmm3");
    for (int round = 0; round < kRounds; ++round) body();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    asm volatile("vzeroupper");
    best = std::max(best, 12.0 * per_instruction * kRounds / taken.count());
  }
  return best;
}

int main() {
  std::printf("%g\n", Rate(8, [] { asm volatile(TWELVE(FLOAT32)); }));
  std::printf("%g\n", Rate(32, [] { asm volatile(TWELVE(INT8)); }));
}
