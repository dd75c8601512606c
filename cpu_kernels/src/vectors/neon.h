// ARM NEON with dot products. See vectors.h for what these mean.
#pragma once

#include <arm_neon.h>

namespace jaxnmt {

inline Floats Splat(float x) { return vdupq_n_f32(x); }
inline Floats Fma(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
inline Floats Max(Floats a, Floats b) { return vmaxq_f32(a, b); }
inline Floats Min(Floats a, Floats b) { return vminq_f32(a, b); }
inline Ints Round(Floats x) { return vcvtnq_s32_f32(x); }
inline uint32_t AtLeast(Floats a, Floats b) { return vaddvq_s32((a >= b) & Ints{1, 2, 4, 8}); }

inline Floats LoadFirst(const float* p, int count) {
  return Floats{count > 0 ? p[0] : 0, count > 1 ? p[1] : 0, count > 2 ? p[2] : 0, 0};
}
inline void StoreFirst(float* p, Floats x, int count) {
  if (count > 0) p[0] = x[0];
  if (count > 1) p[1] = x[1];
  if (count > 2) p[2] = x[2];
}

inline Ints LoadBytes(const int8_t* p) { return Ints{p[0], p[1], p[2], p[3]}; }
inline Ints LoadHalves(const void* p) {
  return Ints(vmovl_u16(vld1_u16(static_cast<const uint16_t*>(p))));
}
inline void StoreHalves(void* p, Ints x) {
  vst1_u16(static_cast<uint16_t*>(p), vmovn_u32(uint32x4_t(x)));
}

inline Bytes Narrow(Ints a, Ints b, Ints c, Ints d) {
  const int16x8_t low = vqmovn_high_s32(vqmovn_s32(a), b), high = vqmovn_high_s32(vqmovn_s32(c), d);
  return Bytes(vqmovn_high_s16(vqmovn_s16(low), high));
}

inline Shorts Narrow(Ints a, Ints b) { return vqmovn_high_s32(vqmovn_s32(a), b); }

inline void Zip(Floats a, Floats b, Floats& low, Floats& high) {
  low = vzip1q_f32(a, b), high = vzip2q_f32(a, b);
}

template <typename Combine>
inline Quad Fold(Floats x, Combine) {
  return x;
}

inline Floats Evens(Floats a, Floats b) { return vuzp1q_f32(a, b); }
inline Floats Odds(Floats a, Floats b) { return vuzp2q_f32(a, b); }

constexpr int kByteOffset = 0;
using DotSums = Ints;

inline DotSums Dot(DotSums sums, Bytes activations, Bytes weights) {
  return vdotq_s32(sums, int8x16_t(weights), int8x16_t(activations));
}
inline Ints Widen(DotSums sums) { return sums; }

inline Ints Dot(Ints sums, Shorts activations, Shorts weights) {
  const Ints low = vmull_s16(vget_low_s16(activations), vget_low_s16(weights));
  return sums + vpaddq_s32(low, vmull_high_s16(activations, weights));
}

}  // namespace jaxnmt
