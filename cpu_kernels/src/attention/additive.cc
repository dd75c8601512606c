// Additive attention and its gradients. Each live row reads its own sentence in place, and none of
// the padding.

#include "kernel/rows.h"
#include "vectors/functions.h"

namespace jaxnmt::additive_attention {

constexpr int64_t kTanhCost = 16;  // in multiplications
constexpr int64_t kTaskRows = 8;   // neighbours often share a sentence, and so a cache

// One sentence of a [time][sentence][width] array.
struct Sentence {
  const float* data;
  int64_t stride, length, width;

  const float* operator[](int64_t time) const { return data + time * stride; }
};

// The tanh takes long enough to hide the wait for the values too.
void Weigh(const float* query, const float* vector, const Sentence& keys, const Sentence& values,
           float* weights) {
  float top = kLowest;
  for (int64_t t = 0; t < keys.length; ++t) {
    const float *key = keys[t], *next = keys[std::min(t + 1, keys.length - 1)], *value = values[t];
    Floats energy = {};
    ForEachVector(keys.width, [&](int64_t i, auto count) {
      Prefetch(next + i), PrefetchToL2(value + i);
      const Floats hidden = Tanh(Load(key + i, count) + Load(query + i, count));
      energy = Fma(hidden, Load(vector + i, count), energy);
    });
    weights[t] = Sum(energy);
    top = std::max(top, weights[t]);
  }
  Floats total = {};
  ForEachVector(keys.length, [&](int64_t t, auto count) {
    const Floats odds = FirstOr(count, Exp(Load(weights + t, count) - top), Floats{});
    Store(weights + t, odds, count);
    total += odds;
  });
  ForEachVector(keys.length, [&](int64_t t, auto count) {
    Store(weights + t, Load(weights + t, count) / Sum(total), count);
  });
}

void Average(const float* weights, const Sentence& values, float* result) {
  constexpr int kVectors = 8;
  auto average = [&](int64_t first, int64_t left) __attribute__((always_inline)) {
    Floats sums[kVectors] = {};
    for (int64_t t = 0; t < values.length; ++t) {
      JAXNMT_UNROLL
      for (int v = 0, i = 0; v < kVectors; ++v, i += kLanes) {
        sums[v] = Fma(Splat(weights[t]), Load(values[t] + first + i, left - i), sums[v]);
      }
    }
    JAXNMT_UNROLL
    for (int v = 0, i = 0; v < kVectors; ++v, i += kLanes) {
      Store(result + first + i, sums[v], left - i);
    }
  };
  constexpr int kStep = kVectors * kLanes;
  int64_t first = 0;
  for (; first + kStep <= values.width; first += kStep) average(first, kStep);
  if (first < values.width) average(first, values.width - first);
}

// The gradient of a row's energies, from those of its attended value and its weights.
std::vector<float> EnergyGradients(const float* weights, const Sentence& values,
                                   const float* d_attended, const float* d_weights) {
  std::vector<float> result(values.length);
  float expected = 0;
  for (int64_t t = 0; t < values.length; ++t) {
    const float* next = values[std::min(t + 1, values.length - 1)];
    Floats sum = {};
    for (int64_t i = 0, left = values.width; left > 0; i += kLanes, left -= kLanes) {
      Prefetch(next + i);
      sum = Fma(Load(values[t] + i, left), Load(d_attended + i, left), sum);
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
    const Floats d_energy = Splat(d_energies[t]);
    for (int64_t i = 0, left = keys.width; left > 0; i += kLanes, left -= kLanes) {
      Prefetch(next + i);
      const Floats hidden = Tanh(Load(keys[t] + i, left) + Load(query + i, left));
      const Floats slope = Fma(-hidden, hidden, Splat(1.f));
      const Floats d_key = d_energy * Load(vector + i, left) * slope;
      Store(d_keys + i, d_key, left);
      Store(d_query + i, Load(d_query + i, left) + d_key, left);
      Store(d_vector + i, Fma(d_energy, hidden, Load(d_vector + i, left)), left);
    }
  }
}

// Calls f(row, of) for each live row, where of(array) is that row's sentence of the array.
template <typename F>
void ForRows(const Pool& pool, In<int32_t, 1> lengths, In<int32_t, 1> sentences, In<bool, 1> live,
             int64_t row_cost, F f) {
  JAXNMT_REQUIRE_SHAPE(sentences, live.size);
  const std::vector<int64_t> rows = LiveRows(live);
  const int64_t count = rows.size();
  pool.For(pool.WorkersFor(count * row_cost), CeilDiv(count, kTaskRows), [&](int64_t task) {
    for (int64_t i = task * kTaskRows; i < std::min(count, (task + 1) * kTaskRows); ++i) {
      const int64_t sentence = std::clamp<int64_t>(sentences[rows[i]], 0, lengths.size - 1);
      f(rows[i], [&](In<float, 3> all) {
        const int64_t width = all.shape[2];
        const int64_t length = std::clamp<int64_t>(lengths[sentence], 1, all.shape[0]);
        return Sentence{all.data + sentence * width, lengths.size * width, length, width};
      });
    }
  });
}

void Attend(Pool pool, In<float, 2> queries, In<float, 1> vector, In<float, 3> keys,
            In<float, 3> values, In<int32_t, 1> lengths, In<int32_t, 1> sentences, In<bool, 1> live,
            Out<float, 2> attended, Out<float, 2> weights) {
  const int64_t time = keys.shape[0], width = vector.size;
  Require(time && lengths.size, "there is nothing to attend to");
  JAXNMT_REQUIRE_SHAPE(queries, live.size, width);
  JAXNMT_REQUIRE_SHAPE(keys, time, lengths.size, width);
  JAXNMT_REQUIRE_SHAPE(values, time, lengths.size, width);
  JAXNMT_REQUIRE_SHAPE(attended, live.size, width);
  JAXNMT_REQUIRE_SHAPE(weights, live.size, time);
  ZeroDeadRows(live, attended);
  std::fill_n(weights.data, weights.size, 0.f);
  ForRows(pool, lengths, sentences, live, time * width * kTanhCost, [&](int64_t row, auto of) {
    Weigh(queries[row], vector.data, of(keys), of(values), weights[row]);
    Average(weights[row], of(values), attended[row]);
  });
}

// Further values, under the weights that `Attend` gave.
void AverageValues(Pool pool, In<float, 2> weights, In<float, 3> values, In<int32_t, 1> lengths,
                   In<int32_t, 1> sentences, In<bool, 1> live, Out<float, 2> attended) {
  const int64_t time = values.shape[0], width = values.shape[2];
  Require(time && lengths.size, "there is nothing to attend to");
  JAXNMT_REQUIRE_SHAPE(weights, live.size, time);
  JAXNMT_REQUIRE_SHAPE(values, time, lengths.size, width);
  JAXNMT_REQUIRE_SHAPE(attended, live.size, width);
  ZeroDeadRows(live, attended);
  ForRows(pool, lengths, sentences, live, time * width,
          [&](int64_t row, auto of) { Average(weights[row], of(values), attended[row]); });
}

// Row i attends to sentence i. Each row has its own share of the vector's gradient.
void AttendGradients(Pool pool, In<float, 2> queries, In<float, 1> vector, In<float, 3> keys,
                     In<float, 3> values, In<int32_t, 1> lengths, In<bool, 1> live,
                     In<float, 2> weights, In<float, 2> d_attended, In<float, 2> d_weights,
                     Out<float, 2> d_queries, Out<float, 2> d_vectors, Out<float, 3> d_keys) {
  const int64_t time = keys.shape[0], rows = live.size, width = vector.size, stride = rows * width;
  Require(time > 0, "there is nothing to attend to");
  JAXNMT_REQUIRE_SHAPE(queries, rows, width);
  JAXNMT_REQUIRE_SHAPE(keys, time, rows, width);
  JAXNMT_REQUIRE_SHAPE(values, time, rows, width);
  JAXNMT_REQUIRE_SHAPE(lengths, rows);
  JAXNMT_REQUIRE_SHAPE(weights, rows, time);
  JAXNMT_REQUIRE_SHAPE(d_attended, rows, width);
  JAXNMT_REQUIRE_SHAPE(d_weights, rows, time);
  JAXNMT_REQUIRE_SHAPE(d_queries, rows, width);
  JAXNMT_REQUIRE_SHAPE(d_vectors, rows, width);
  JAXNMT_REQUIRE_SHAPE(d_keys, time, rows, width);
  pool.For(pool.WorkersFor(time * stride * kTanhCost), rows, [&](int64_t row) {
    const int64_t length = live[row] ? std::clamp<int64_t>(lengths[row], 1, time) : 0;
    const int64_t start = row * width;
    auto of = [&](const float* all) { return Sentence{all + start, stride, length, width}; };
    float* const d_query = d_queries.data + start;
    float* const d_vector = d_vectors.data + start;
    float* const d_key = d_keys.data + start;
    std::fill_n(d_query, width, 0.f);
    std::fill_n(d_vector, width, 0.f);
    for (int64_t t = length; t < time; ++t) std::fill_n(d_key + t * stride, width, 0.f);
    const std::vector<float> d_energies =
        EnergyGradients(weights.data + row * time, of(values.data), d_attended.data + start,
                        d_weights.data + row * time);
    WeighGradients(queries.data + start, vector.data, of(keys.data), d_energies.data(), d_query,
                   d_vector, d_key);
  });
}

JAXNMT_KERNEL(attend, Attend);
JAXNMT_KERNEL(average, AverageValues);
JAXNMT_KERNEL(attend_gradients, AttendGradients);

}  // namespace jaxnmt::additive_attention
