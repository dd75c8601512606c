// A shortlist for each row that is sure to hold its best class, from a sketch of the output layer.
//
// The sketch is a screen of the weights' coordinates along a few directions. What lies across those
// adds at most the product of two norms to a logit, and the sketch's slack allows for that.

#include "output/groups.h"
#include "output/scan.h"

namespace jaxnmt::sketch {

struct Problem {
  Table table;
  In<float, 1> mean;  // of the classes' weights
  In<float, 2> x;
  In<float, 2> along;   // the coordinates of x
  In<float, 1> across;  // the norm of the rest of x
  In<uint8_t, 1> sketch;
  In<bool, 1> banned;
  In<int32_t, 2> excluded;
};

// Keeps the classes whose bound reaches the best logit that has been computed in full.
class Sieve {
 public:
  struct Kept {
    int32_t id;
    float upper;
  };

  // `memory` has room for `capacity` classes and one more block.
  Sieve(const Problem& p, int64_t row, float reach, Kept* memory, int64_t capacity)
      : p_(p),
        row_(row),
        reach_(reach + kAcrossPerSlack * p.across[row]),
        kept_(memory),
        capacity_(capacity) {}

  // Returns how many it kept.
  JAXNMT_INLINE int Add(const Block& block, int row) {
    auto upper = [&](int c) { return block.Upper(row, reach_, c); };
    return AnyReaches(best_, upper) && count_ < capacity_ ? Search(block, row) : 0;
  }

  // Returns false if too many classes are left, or nothing is sure.
  bool WriteList(int32_t* list) const {
    if (count_ >= capacity_ || !Screenable(p_.x[row_], p_.table.width)) return false;
    int64_t size = 0;
    for (int64_t i = 0; i < count_; ++i) {
      list[size] = kept_[i].id;
      size += kept_[i].upper >= best_;
    }
    list[size] = -1;
    return size > 0;
  }

 private:
  [[gnu::noinline]] int Search(const Block& block, int row) {
    auto bound = [&](int j, float reach) {
      return std::fma(block.slack[j], reach, block.logits[row][j]);
    };
    // Only a likely winner is worth computing now.
    const float likely = reach_ / 4;
    uint64_t bits = Reaching(best_, [&](int c) { return block.Upper(row, likely, c); });
    for (; bits; bits &= bits - 1) {
      const int j = __builtin_ctzll(bits);
      if (bound(j, likely) > best_) Try({block.ids[j], bound(j, reach_)});
    }
    bits = Reaching(best_, [&](int c) { return block.Upper(row, reach_, c); });
    const int64_t before = count_;
    for (; bits; bits &= bits - 1) {
      const int j = __builtin_ctzll(bits);
      kept_[count_++] = {block.ids[j], bound(j, reach_)};
    }
    return count_ - before;
  }

  void Try(const Kept& kept) {
    if (Barred{p_.banned.data, p_.excluded[row_], p_.excluded.shape[1]}(kept.id)) return;
    const float *x = p_.x[row_], *w = p_.table.weights + kept.id * p_.table.width;
    Floats sum = {};
    ForEachVector(p_.table.width, [&](int64_t i, auto count) {
      sum = Fma(Load(x + i, count), Load(w + i, count) - Load(p_.mean.data + i, count), sum);
    });
    best_ = std::max(best_, std::min(kept.upper, Sum(sum) + p_.table.bias[kept.id]));
  }

  const Problem& p_;
  int64_t row_;
  float reach_, best_ = kLowest;
  Kept* kept_;
  int64_t capacity_, count_ = 0;
};

void ListRows(const Problem& p, const Group& group, Out<int32_t, 2> lists, Out<bool, 1> listed) {
  const Table outline{nullptr, nullptr, p.table.classes, p.along.shape[1]};
  const PanelLogits source(outline, p.sketch.data, p.along.data, group.rows, group.count);
  std::vector<Sieve> sieves;
  thread_local Scratch<Sieve::Kept> memory;
  const int64_t capacity = lists.shape[1], stride = capacity + kBlockClasses;
  Sieve::Kept* const room = memory.Reserve(group.count * stride);
  for (int64_t i = 0; i < group.count; ++i) {
    sieves.emplace_back(p, group.rows[i], source.reach(i), room + i * stride, capacity);
  }
  Block block;
  for (int64_t c = 0, kept = 0; c < group.classes; c += kBlockClasses) {
    // Such lists would take longer than all of the classes do.
    if (kept > group.count * (512 + c / 8)) return;
    group.Select(c, block);
    for (int64_t first = 0; first < group.count; first += kTileRows) {
      const int64_t count = std::min<int64_t>(kTileRows, group.count - first);
      source.Fill(first, count, block);
      for (int r = 0; r < count; ++r) {
        block.Pad(r);
        kept += sieves[first + r].Add(block, r);
      }
    }
  }
  for (int64_t i = 0; i < group.count; ++i) {
    listed[group.rows[i]] = sieves[i].WriteList(lists[group.rows[i]]);
  }
}

// Each list ends with one -1. A row that is not `listed` has none.
void Shortlist(Pool pool, In<float, 2> x, In<float, 2> along, In<float, 1> across,
               In<float, 2> weights, In<float, 1> bias, In<float, 1> mean, In<uint8_t, 1> sketch,
               In<bool, 1> banned, In<int32_t, 2> excluded, In<bool, 1> live, Out<int32_t, 2> lists,
               Out<bool, 1> listed) {
  const Table table{weights.data, bias.data, weights.shape[0], weights.shape[1]};
  Require(sketch.size == ScreenBytes(table.classes, along.shape[1], false),
          "the sketch was packed for another shape or instruction set");
  Require(!excluded.size || excluded.shape[0] == live.size, "each row needs its excluded classes");
  const Problem p{table, mean, x, along, across, sketch, banned, excluded};
  std::fill_n(listed.data, listed.size, false);
  const std::vector<int64_t> rows = LiveRows(live);
  const int64_t count = rows.size();
  const int64_t workers = pool.WorkersFor(count * table.classes * along.shape[1] / 4);
  const int64_t parts =
      std::max(CeilDiv(count, kGroupRows), std::min(workers, CeilDiv(count, kTileRows)));
  pool.For(workers, parts, [&](int64_t part) {
    const int64_t begin = part * count / parts, end = (part + 1) * count / parts;
    ListRows(p, {&rows[begin], end - begin, nullptr, table.classes}, lists, listed);
  });
}

JAXNMT_KERNEL(shortlist, Shortlist);

}  // namespace jaxnmt::sketch
