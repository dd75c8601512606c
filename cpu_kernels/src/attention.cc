// Additive attention and its gradients. Each live row reads its own sentence in place, and none of
// the padding.

#include <cmath>

#include "parallel.h"
#include "simd.h"

namespace jaxnmt {
namespace {

constexpr int64_t kTanhCost = 16;  // in multiplications
constexpr int64_t kTaskRows = 8;   // neighbours often share a sentence, and so a cache

// One sentence of a [time][sentence][width] array.
struct Sentence {
  const float* data;
  int64_t stride, length, width;

  const float* operator[](int64_t time) const { return data + time * stride; }
};

void Weigh(const float* query, const float* vector, const Sentence& keys, float* weights) {
  float top = kLowest, total = 0;
  for (int64_t t = 0; t < keys.length; ++t) {
    const float* next = keys[std::min(t + 1, keys.length - 1)];
    __m256 energy = _mm256_setzero_ps();
    for (int64_t i = 0, left = keys.width; left > 0; i += kLanes, left -= kLanes) {
      _mm_prefetch(next + i, _MM_HINT_T0);
      const __m256 hidden = Tanh(Load(keys[t] + i, left) + Load(query + i, left));
      energy = _mm256_fmadd_ps(hidden, Load(vector + i, left), energy);
    }
    weights[t] = Sum(energy);
    top = std::max(top, weights[t]);
  }
  for (int64_t t = 0; t < keys.length; ++t) total += weights[t] = std::exp(weights[t] - top);
  for (int64_t t = 0; t < keys.length; ++t) weights[t] /= total;
}

void Average(const float* weights, const Sentence& values, float* result) {
  std::fill_n(result, values.width, 0.f);
  for (int64_t t = 0; t < values.length; ++t) {
    const float* next = values[std::min(t + 1, values.length - 1)];
    const __m256 weight = Splat(weights[t]);
    for (int64_t i = 0, left = values.width; left > 0; i += kLanes, left -= kLanes) {
      _mm_prefetch(next + i, _MM_HINT_T0);
      const __m256 sum = _mm256_fmadd_ps(weight, Load(values[t] + i, left), Load(result + i, left));
      Store(result + i, sum, left);
    }
  }
}

// The gradient of a row's energies, from those of its attended value and its weights.
std::vector<float> EnergyGradients(const float* weights, const Sentence& values,
                                   const float* d_attended, const float* d_weights) {
  std::vector<float> result(values.length);
  float expected = 0;
  for (int64_t t = 0; t < values.length; ++t) {
    const float* next = values[std::min(t + 1, values.length - 1)];
    __m256 sum = _mm256_setzero_ps();
    for (int64_t i = 0, left = values.width; left > 0; i += kLanes, left -= kLanes) {
      _mm_prefetch(next + i, _MM_HINT_T0);
      sum = _mm256_fmadd_ps(Load(values[t] + i, left), Load(d_attended + i, left), sum);
    }
    result[t] = Sum(sum) + d_weights[t];
    expected += weights[t] * result[t];
  }
  for (int64_t t = 0; t < values.length; ++t) result[t] = weights[t] * (result[t] - expected);
  return result;
}

// Adds to `d_query` and `d_vector`, and writes `d_keys`, which is laid out like the keys. The tanh
// is computed again, which is quicker than keeping it for every pair of positions.
void WeighGradients(const float* query, const float* vector, const Sentence& keys,
                    const float* d_energies, float* d_query, float* d_vector, float* d_keys) {
  for (int64_t t = 0; t < keys.length; ++t, d_keys += keys.stride) {
    const float* next = keys[std::min(t + 1, keys.length - 1)];
    const __m256 d_energy = Splat(d_energies[t]);
    for (int64_t i = 0, left = keys.width; left > 0; i += kLanes, left -= kLanes) {
      _mm_prefetch(next + i, _MM_HINT_T0);
      const __m256 hidden = Tanh(Load(keys[t] + i, left) + Load(query + i, left));
      const __m256 slope = _mm256_fnmadd_ps(hidden, hidden, Splat(1.f));
      const __m256 d_key = d_energy * Load(vector + i, left) * slope;
      Store(d_keys + i, d_key, left);
      Store(d_query + i, Load(d_query + i, left) + d_key, left);
      Store(d_vector + i, _mm256_fmadd_ps(d_energy, hidden, Load(d_vector + i, left)), left);
    }
  }
}

ffi::Error Attend(ffi::ThreadPool pool, ffi::BufferR2<ffi::F32> queries,
                  ffi::BufferR1<ffi::F32> vector, ffi::BufferR3<ffi::F32> keys,
                  ffi::BufferR3<ffi::F32> values, ffi::BufferR1<ffi::S32> lengths,
                  ffi::BufferR1<ffi::S32> sentences, ffi::BufferR1<ffi::PRED> live,
                  ffi::ResultBufferR2<ffi::F32> attended, ffi::ResultBufferR2<ffi::F32> weights) {
  const int64_t time = keys.dimensions()[0], batch = keys.dimensions()[1];
  const int64_t width = keys.dimensions()[2];
  FillDeadRows(live, attended->typed_data(), width, 0.f);
  std::fill_n(weights->typed_data(), weights->element_count(), 0.f);
  const std::vector<int64_t> rows = LiveRows(live);
  const int64_t count = rows.size();

  const int64_t workers = WorkersFor(pool, count * time * width * kTanhCost);
  ParallelFor(pool, workers, CeilDiv(count, kTaskRows), [&](int64_t task) {
    for (int64_t i = task * kTaskRows; i < std::min(count, (task + 1) * kTaskRows); ++i) {
      const int64_t row = rows[i];
      const int64_t sentence = std::clamp<int64_t>(sentences.typed_data()[row], 0, batch - 1);
      const int64_t length = std::clamp<int64_t>(lengths.typed_data()[sentence], 1, time);
      auto of = [&](const float* all) {
        return Sentence{all + sentence * width, batch * width, length, width};
      };
      float* const row_weights = weights->typed_data() + row * time;
      Weigh(queries.typed_data() + row * width, vector.typed_data(), of(keys.typed_data()),
            row_weights);
      Average(row_weights, of(values.typed_data()), attended->typed_data() + row * width);
    }
  });
  return ffi::Error::Success();
}

// Row i attends to sentence i. Each row has its own share of the vector's gradient.
ffi::Error AttendGradients(ffi::ThreadPool pool, ffi::BufferR2<ffi::F32> queries,
                           ffi::BufferR1<ffi::F32> vector, ffi::BufferR3<ffi::F32> keys,
                           ffi::BufferR3<ffi::F32> values, ffi::BufferR1<ffi::S32> lengths,
                           ffi::BufferR1<ffi::PRED> live, ffi::BufferR2<ffi::F32> weights,
                           ffi::BufferR2<ffi::F32> d_attended, ffi::BufferR2<ffi::F32> d_weights,
                           ffi::ResultBufferR2<ffi::F32> d_queries,
                           ffi::ResultBufferR2<ffi::F32> d_vectors,
                           ffi::ResultBufferR3<ffi::F32> d_keys) {
  const int64_t time = keys.dimensions()[0], rows = keys.dimensions()[1];
  const int64_t width = keys.dimensions()[2], stride = rows * width;
  ParallelFor(pool, WorkersFor(pool, time * stride * kTanhCost), rows, [&](int64_t row) {
    const int64_t length =
        live.typed_data()[row] ? std::clamp<int64_t>(lengths.typed_data()[row], 1, time) : 0;
    const int64_t start = row * width;
    auto of = [&](const float* all) { return Sentence{all + start, stride, length, width}; };
    float* const d_query = d_queries->typed_data() + start;
    float* const d_vector = d_vectors->typed_data() + start;
    float* const d_key = d_keys->typed_data() + start;
    std::fill_n(d_query, width, 0.f);
    std::fill_n(d_vector, width, 0.f);
    for (int64_t t = length; t < time; ++t) std::fill_n(d_key + t * stride, width, 0.f);
    const std::vector<float> d_energies =
        EnergyGradients(weights.typed_data() + row * time, of(values.typed_data()),
                        d_attended.typed_data() + start, d_weights.typed_data() + row * time);
    WeighGradients(queries.typed_data() + start, vector.typed_data(), of(keys.typed_data()),
                   d_energies.data(), d_query, d_vector, d_key);
  });
  return ffi::Error::Success();
}

}  // namespace

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_attend, Attend);
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxnmt_attend_gradients, AttendGradients);
#pragma GCC visibility pop

}  // namespace jaxnmt
