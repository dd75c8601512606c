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
      memory_.reset(new Line[size * sizeof(T) / sizeof(Line) + 1]);
      capacity_ = size;
    }
    return reinterpret_cast<T*>(memory_.get());
  }

 private:
  struct alignas(64) Line {
    unsigned char bytes[64];
  };

  std::unique_ptr<Line[]> memory_;
  int64_t capacity_ = 0;
};

}  // namespace jaxnmt
