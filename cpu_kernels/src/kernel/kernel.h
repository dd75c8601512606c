// What makes a function a kernel. Its signature says what it takes:
//
//   void Scale(Pool pool, In<float, 2> x, float factor, Out<float, 2> y);
//   JAXNMT_KERNEL(scale, Scale);
//
// Each `In` is the call's next operand, each `Out` its next result, and each number, bool or enum
// its next setting. Types and ranks are checked on the way in, and sizes by the kernel, before it
// touches an array. All kernels are compiled as one file, so each keeps to a namespace of its own.
#pragma once

#include <string_view>
#include <tuple>
#include <type_traits>

#include "binding/call.h"
#include "kernel/pool.h"
#include "vectors/vectors.h"

namespace jaxnmt {

struct BadCall {
  const char* message;
};

// Fails the call, with a literal message.
inline void Require(bool condition, const char* message) {
  if (!condition) throw BadCall{message};
}

// Fails the call unless an `In` or an `Out` has these sizes.
#define JAXNMT_REQUIRE_SHAPE(array, ...) \
  Require((array).HasShape(__VA_ARGS__), #array " has the wrong shape")

template <typename T>
constexpr Type TypeOf() {
  if constexpr (std::is_same_v<T, bool>) return Type::kBool;
  if constexpr (std::is_same_v<T, int32_t>) return Type::kInt32;
  if constexpr (std::is_same_v<T, int64_t>) return Type::kInt64;
  if constexpr (std::is_same_v<T, uint8_t>) return Type::kUInt8;
  if constexpr (std::is_same_v<T, float>) return Type::kFloat;
  if constexpr (std::is_same_v<T, Bfloat16>) return Type::kBfloat16;
}

// An array whose type and rank have been checked.
template <typename T, int kRank>
struct Buffer {
  explicit Buffer(const Array& array)
      : data(static_cast<T*>(array.data)), shape(array.shape), size(array.size()) {
    Require(array.type == TypeOf<std::remove_const_t<T>>() && array.rank == kRank,
            "an array has the wrong type or rank");
  }

  template <typename... Sizes>
  bool HasShape(Sizes... sizes) const {
    static_assert(sizeof...(sizes) == kRank);
    int axis = 0;
    return ((shape[axis++] == sizes) && ...);
  }

  // An element of a vector, or the start of a row of anything larger.
  decltype(auto) operator[](int64_t index) const {
    if constexpr (kRank == 1) {
      return data[index];
    } else {
      for (int axis = 1; axis < kRank; ++axis) index *= shape[axis];
      return data + index;
    }
  }

  T* data;
  const int64_t* shape;
  int64_t size;
};

template <typename T, int kRank>
using In = Buffer<const T, kRank>;
template <typename T, int kRank>
using Out = Buffer<T, kRank>;

// Where the type varies: look at `type`, then make an `In` or an `Out` of it.
struct AnyIn : Array {};
struct AnyOut : Array {};

// All of the operands that are left.
struct Rest {
  const Array* arrays;
  int64_t count;
};

// Deals a call out to a kernel's parameters.
class Arguments {
 public:
  explicit Arguments(const Call& call) : call_(call) {}

  template <typename... Parameters>
  void Apply(void (*kernel)(Parameters...)) {
    std::tuple<Parameters...> values{Next(static_cast<Parameters*>(nullptr))...};
    Require(operand_ == call_.operands && result_ == call_.results, "too many arrays");
    Require(setting_ == call_.setting_count, "too many settings");
    std::apply(kernel, values);
  }

 private:
  Pool Next(Pool*) { return Pool(call_.threads); }

  AnyIn Next(AnyIn*) {
    Require(operand_ < call_.operands, "too few operands");
    return {call_.arrays[operand_++]};
  }

  AnyOut Next(AnyOut*) {
    Require(result_ < call_.results, "too few results");
    return {call_.arrays[call_.operands + result_++]};
  }

  Rest Next(Rest*) {
    const Rest rest{call_.arrays + operand_, call_.operands - operand_};
    operand_ = call_.operands;
    return rest;
  }

  template <typename T, int kRank>
  Buffer<T, kRank> Next(Buffer<T, kRank>*) {
    using Any = std::conditional_t<std::is_const_v<T>, AnyIn, AnyOut>;
    return Buffer<T, kRank>(Next(static_cast<Any*>(nullptr)));
  }

  template <typename Setting>
  Setting Next(Setting*) {
    Require(setting_ < call_.setting_count, "too few settings");
    using Number = std::conditional_t<std::is_enum_v<Setting>, int, Setting>;
    return Setting(Number(call_.settings[setting_++]));
  }

  const Call& call_;
  int64_t operand_ = 0, result_ = 0, setting_ = 0;
};

// Kernels join this list as their library loads.
struct Kernel {
  Kernel(std::string_view name, void (*run)(const Call&)) : name(name), run(run), next(first) {
    first = this;
  }

  static inline const Kernel* first = nullptr;
  std::string_view name;
  void (*run)(const Call&);
  const Kernel* next;
};

#define JAXNMT_KERNEL(name, ...) \
  const Kernel name##_kernel(#name, [](const Call& call) { Arguments(call).Apply(__VA_ARGS__); })

}  // namespace jaxnmt
