// Eight-bit dot products whose running sums stay in 16 bits.
//
// `maddubs` multiplies 32 pairs of bytes and adds neighbours. Widening each result to 32 bits takes
// a second multiplication, which halves the rate. So a 16-bit lane here sums 64 products before it
// is widened. Scales keep the Euclidean norm of any such 64 weights, or activations, within
// sqrt(32767); by Cauchy-Schwarz their sum then fits, even if it wraps around on the way.
#pragma once

#include <cmath>
#include <cstring>
#include <vector>

#include "tile.h"

namespace jaxnmt {

constexpr int kChunk = 128;  // inputs between widenings: 64 for each of an output's two lanes
constexpr int kOffset = 64;  // makes activations unsigned, as `maddubs` requires

// A vector is about `scale` times its integers.
struct Quantized {
  float scale;
  float norm;   // of the vector
  float error;  // the norm of what rounding changed
};

// Writes RoundUp(size, 32) integers within +-`limit`, each plus `offset`.
inline Quantized Quantize(const float* x, int64_t size, float limit, int offset, void* result) {
  constexpr float kLaneNorm = 177;  // rounding 64 numbers adds at most 4, and 181^2 < 32767
  __m256 peak = _mm256_setzero_ps();
  float total = 0, widest = 0;
  for (int64_t chunk = 0; chunk < size; chunk += kChunk) {
    __m256 squares = _mm256_setzero_ps();
    for (int64_t i = chunk; i < std::min(size, chunk + kChunk); i += kLanes) {
      const __m256 v = Load(x + i, size - i);
      squares = _mm256_fmadd_ps(v, v, squares);
      peak = _mm256_max_ps(peak, _mm256_andnot_ps(Splat(-0.f), v));
    }
    const __m128 half = _mm256_castps256_ps128(squares) + _mm256_extractf128_ps(squares, 1);
    widest = std::max({widest, half[0] + half[1], half[2] + half[3]});
    total += Sum(squares);
  }
  const float scale = std::max({Max(peak) / limit, std::sqrt(widest) / kLaneNorm, 1e-18f});

  __m256 errors = _mm256_setzero_ps(), along = errors;
  for (int64_t i = 0; i < size; i += 4 * kLanes) {
    __m256i parts[4];
    JAXNMT_UNROLL
    for (int part = 0; part < 4; ++part) {
      const __m256 v = Load(x + i + part * kLanes, size - i - part * kLanes) * Splat(1 / scale);
      const __m256i rounded = _mm256_cvtps_epi32(v);
      const __m256 error = v - _mm256_cvtepi32_ps(rounded);
      errors = _mm256_fmadd_ps(error, error, errors);
      along = _mm256_fmadd_ps(error, v, along);
      parts[part] = _mm256_add_epi32(rounded, _mm256_set1_epi32(offset));
    }
    const __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(parts[0], parts[1]),
                                             _mm256_packs_epi32(parts[2], parts[3]));
    const __m256i in_order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    _mm256_storeu_si256((__m256i*)((char*)result + i), _mm256_permutevar8x32_epi32(bytes, in_order));
  }

  // Stretch the result until its error is orthogonal to x. Likely classes' weights all lean towards
  // the activations, so an error along them would add up in the softmax instead of cancelling.
  const float vv = total / scale / scale, ee = Sum(errors), ev = Sum(along);
  const float stretch = vv > 1 ? ev / (vv - ev) : 0;
  const float residue = ee - 2 * stretch * (ev - ee) + stretch * stretch * (vv - 2 * ev + ee);
  return {scale * (1 + stretch), std::sqrt(total), scale * std::sqrt(std::max(residue, 0.f))};
}

inline Quantized QuantizeWeights(const float* w, int64_t size, int8_t* result) {
  return Quantize(w, size, 127, 0, result);
}

// Some rows of a matrix of activations, each with a scale of its own.
class Int8Rows {
 public:
  Int8Rows(const float* x, int64_t width, const int64_t* rows, int64_t count)
      : stride_(RoundUp(width, 32)), bytes_(count * stride_), info_(count) {
    for (int64_t i = 0; i < count; ++i) {
      info_[i] = Quantize(x + rows[i] * width, width, kOffset - 1, kOffset, &bytes_[i * stride_]);
    }
  }
  int64_t stride() const { return stride_; }
  const uint8_t* bytes(int64_t i) const { return &bytes_[i * stride_]; }
  const Quantized& info(int64_t i) const { return info_[i]; }

 private:
  int64_t stride_;
  std::vector<uint8_t> bytes_;
  std::vector<Quantized> info_;
};

// The weights of 16 outputs. Each chunk is 32 starting sums, which cancel kOffset, and then bytes
// ordered [4 inputs][output][input].
constexpr int64_t Int8PanelBytes(int64_t inputs) {
  return (CeilDiv(inputs, kChunk) + CeilDiv(inputs, 4)) * 4 * kPanelWidth;
}

// Writes one output's quantised weights into a zeroed panel.
inline void PlaceInPanel(const int8_t* weights, int64_t inputs, int output, uint8_t* panel) {
  panel += 4 * output;
  for (int64_t chunk = 0; chunk < inputs; chunk += kChunk) {
    uint8_t* const header = panel;
    uint16_t starts[2] = {0, 0};
    panel += 4 * kPanelWidth;
    for (int64_t i = chunk; i < std::min(inputs, chunk + kChunk); i += 4) {
      std::memcpy(panel, weights + i, 4);
      starts[0] -= kOffset * (weights[i] + weights[i + 1]);
      starts[1] -= kOffset * (weights[i + 2] + weights[i + 3]);
      panel += 4 * kPanelWidth;
    }
    std::memcpy(header, starts, sizeof starts);
  }
}

using Narrow = uint16_t __attribute__((vector_size(32)));

// sums += maddubs(a, b). As intrinsics, compilers reorder these until they run out of registers.
inline Narrow MultiplyAdd(Narrow sums, __m256i a, __m256i b) {
  __m256i products;
  asm("vpmaddubsw %3, %2, %1\n\tvpaddw %1, %0, %0" : "+x"(sums), "=&x"(products) : "x"(a), "x"(b));
  return sums;
}

// The integer products of rows `first` ... `first` + kRows - 1 with a panel.
template <int kRows>
__attribute__((noinline)) void Int8Tile(const Int8Rows& x, int64_t first, const uint8_t* panel,
                                        int64_t inputs, __m256i (*sums)[2]) {
  const uint8_t* const rows = x.bytes(first);
  const int64_t stride = x.stride();
  for (int64_t chunk = 0; chunk < inputs; chunk += kChunk) {
    Narrow low[kRows], high[kRows];
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) {
      low[r] = Narrow(LoadBytes(panel));
      high[r] = Narrow(LoadBytes(panel + 32));
    }
    panel += 64;
    const uint8_t* const end = rows + std::min(inputs, chunk + kChunk);
    for (const uint8_t* four = rows + chunk; four < end; four += 4, panel += 64) {
      const __m256i w_low = LoadBytes(panel), w_high = LoadBytes(panel + 32);
      _mm_prefetch(panel + 2048, _MM_HINT_T0);
      JAXNMT_UNROLL
      for (int r = 0; r < kRows; ++r) {
        int32_t packed;
        std::memcpy(&packed, four + r * stride, 4);
        const __m256i a = _mm256_set1_epi32(packed);
        low[r] = MultiplyAdd(low[r], a, w_low);
        high[r] = MultiplyAdd(high[r], a, w_high);
      }
    }
    JAXNMT_UNROLL
    for (int r = 0; r < kRows; ++r) {
      const __m256i ones = _mm256_set1_epi16(1);
      const __m256i wide_low = _mm256_madd_epi16(__m256i(low[r]), ones);
      const __m256i wide_high = _mm256_madd_epi16(__m256i(high[r]), ones);
      sums[r][0] = chunk ? _mm256_add_epi32(sums[r][0], wide_low) : wide_low;
      sums[r][1] = chunk ? _mm256_add_epi32(sums[r][1], wide_high) : wide_high;
    }
  }
}

}  // namespace jaxnmt
