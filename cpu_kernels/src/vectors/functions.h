// Elementary functions of vectors. A NaN passes through each.
#pragma once

#include "vectors/vectors.h"

namespace jaxnmt {

// The polynomial in x with these coefficients, from the constant on.
template <typename... Higher>
JAXNMT_INLINE Floats Polynomial(Floats x, float constant, Higher... higher) {
  if constexpr (sizeof...(higher) == 0) {
    return Splat(constant);
  } else {
    return Fma(Polynomial(x, higher...), x, Splat(constant));
  }
}

// exp(x) for x < 88, to a relative error of 3e-7 + 1e-7 |x|. Never below 2^-125.
inline Floats Exp(Floats x) {
  const Floats power = Max(Splat(-125.f), x * 1.44269504f);
  // Adding 1.5 * 2^23 rounds to an integer, and leaves it in the low bits.
  const Floats rounded = power + 12582912.f;
  // Fitted to 2^f on [-1/2, 1/2].
  const Floats y = Polynomial(power - (rounded - 12582912.f), 1.f, 6.93146978e-1f, 2.40222421e-1f,
                              5.55073375e-2f, 9.67151305e-3f, 1.32647273e-3f);
  return Floats(Unsigneds(y) + (Unsigneds(rounded) << 23));
}

// To an absolute error of 3e-7.
inline Floats Tanh(Floats x) {
  const Floats e = Exp(Min(Splat(40.f), x + x));
  return (e - 1.f) / (e + 1.f);
}

inline Floats Sigmoid(Floats x) { return 1.f / (1.f + Exp(Min(Splat(80.f), -x))); }

inline Floats Relu(Floats x) { return Max(Floats{}, x); }

inline Floats Swish(Floats x) {
  x = Max(Splat(-80.f), x);
  return x / (1.f + Exp(-x));
}

// x times the normal distribution's share below x, by formula 7.1.26 of Abramowitz and Stegun.
inline Floats Gelu(Floats x) {
  const Floats z = Abs(x) * 0.707106781f, t = 1.f / Fma(z, Splat(0.3275911f), Splat(1.f));
  const Floats series =
      Polynomial(t, 0.254829592f, -0.284496736f, 1.421413741f, -1.453152027f, 1.061405429f);
  const Floats tail = 0.5f * t * series * Exp(-z * z);
  return x * (x < 0.f ? tail : 1.f - tail);
}

// Its approximation x (1 + tanh(u)) / 2, which is x times the sigmoid of 2u.
inline Floats GeluTanh(Floats x) {
  x = Max(Splat(-20.f), x);
  return x * Sigmoid(1.59576912f * Fma(0.044715f * x * x, x, x));
}

}  // namespace jaxnmt
