// All that passes between the kernels and whatever runs them: XLA, NumPy or a test.
//
// Each instruction set has a library of its own, whose one symbol is `jaxnmt_run`.
#pragma once

#include <cstdint>

#define JAXNMT_EXPORT extern "C" __attribute__((visibility("default")))

namespace jaxnmt {

// Numbered as in XLA.
enum class Type : int64_t {
  kBool = 1,
  kInt8 = 2,
  kInt32 = 4,
  kInt64 = 5,
  kUInt8 = 6,
  kFloat = 11,
  kBfloat16 = 16,
};

// A dense row-major array.
struct Array {
  void* data;
  Type type;
  int64_t rank;
  const int64_t* shape;

  int64_t size() const {
    int64_t size = 1;
    for (int64_t axis = 0; axis < rank; ++axis) size *= shape[axis];
    return size;
  }
};

struct Threads {
  using Task = void (*)(const void* context, int64_t index);

  virtual int64_t count() const = 0;
  // Runs tasks 0 ... `tasks` - 1 on up to `workers` threads, of which the caller's is one.
  virtual void Run(int64_t workers, int64_t tasks, Task task, const void* context) = 0;
};

struct Call {
  const char* name;
  int64_t name_size;
  const Array* arrays;  // the operands, then the results
  int64_t operands, results;
  const double* settings;
  int64_t setting_count;
  Threads* threads;  // or null, for the caller's alone
};

// Returns null, or what went wrong.
using Runner = const char* (*)(const Call*);
constexpr char kOutOfMemory[] = "Out of memory";

}  // namespace jaxnmt
