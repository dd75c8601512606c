// How the output layer's work is cut up: rows into groups, classes into shards and blocks.
#pragma once

#include "kernel/rows.h"
#include "output/logits.h"

namespace jaxnmt {

constexpr int64_t kShardClasses = 32 * kBlockClasses;
constexpr int64_t kGroupRows = 24 * kTileRows;

// Rows that choose from the same classes.
struct Group {
  const int64_t* rows;
  int64_t count;
  const int32_t* list;  // or null, for all classes
  int64_t classes;

  int64_t shards() const { return CeilDiv(classes, kShardClasses); }

  // Points a block at the classes from position `first` on.
  void Select(int32_t first, Block& block) const {
    block.size = std::min<int64_t>(kBlockClasses, classes - first);
    const int32_t last = classes - 1;
    if (list && first + kBlockIds <= classes) {
      std::memcpy(block.ids, list + first, sizeof block.ids);
    } else if (list) {
      for (int j = 0; j < kBlockIds; ++j) block.ids[j] = list[std::min(first + j, last)];
    } else {
      for (int j = 0; j < kBlockIds; ++j) block.ids[j] = std::min(first + j, last);
    }
  }
};

// A list ends at its first id that is no class.
inline int64_t ListSize(const int32_t* list, int64_t capacity, uint32_t classes) {
  int64_t size = 0;
  while (size + kLanes <= capacity && !Any(Read<Unsigneds>(list + size) >= classes)) size += kLanes;
  while (size < capacity && uint32_t(list[size]) < classes) ++size;
  return size;
}

// Neighbouring rows go together if they have the same shortlist, or if there are no `lists`.
inline std::vector<Group> GroupRows(const std::vector<int64_t>& rows, const In<int32_t, 2>& lists,
                                    const int32_t* sentences, int64_t classes) {
  const int64_t batch = lists.shape[0], capacity = lists.shape[1];
  std::vector<Group> groups;
  for (const int64_t& row : rows) {
    const int32_t* const list =
        batch ? lists.data + std::clamp<int64_t>(sentences[row], 0, batch - 1) * capacity : nullptr;
    if (groups.empty() || groups.back().list != list || groups.back().count == kGroupRows) {
      const int64_t size = list ? ListSize(list, capacity, classes) : classes;
      groups.push_back({&row, 0, list, size});
    }
    ++groups.back().count;
  }
  return groups;
}

inline int64_t LogitCount(const std::vector<Group>& groups) {
  int64_t count = 0;
  for (const Group& group : groups) count += group.count * group.classes;
  return count;
}

}  // namespace jaxnmt
