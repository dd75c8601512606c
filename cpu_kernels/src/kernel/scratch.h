// Working memory that starts on a cache line and is not cleared.
#pragma once

#include <cstdint>
#include <memory>

namespace jaxnmt {

template <typename T>
class Scratch {
 public:
  // Room for `size` values. What was there may be lost.
  T* Reserve(int64_t size) {
    if (size > capacity_) {
      memory_.reset(new char[size * sizeof(T) + kLine]);
      capacity_ = size;
    }
    char* const start = memory_.get();
    return reinterpret_cast<T*>(start + -reinterpret_cast<uintptr_t>(start) % kLine);
  }

 private:
  static constexpr int kLine = 64;  // aligned by hand, as an aligned `new` is slow

  std::unique_ptr<char[]> memory_;
  int64_t capacity_ = -1;
};

}  // namespace jaxnmt
