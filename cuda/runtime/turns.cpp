#include "cuda/runtime/turns.hpp"

#include <algorithm>
#include <bitset>
#include <unordered_map>

namespace superlin::gpu {
namespace {

/// Rows are sorted within windows of this many, which keeps the work linear. It is whole warps.
constexpr int kWindow = 256;

/// Each row takes the first turn in which none of its cells is written. Returns (turn, row).
std::vector<std::pair<int, int>> assign_turns(const detail::Loop& loop,
                                              const std::vector<int>& written, int first, int end) {
  std::unordered_map<int, std::bitset<kWindow>> busy;
  std::vector<std::pair<int, int>> turns;
  for (int row = first; row < end; ++row) {
    const int* cells = &loop.cells[static_cast<std::size_t>(row) * loop.cells_per_row];
    std::bitset<kWindow> taken;
    for (const int column : written) taken |= busy[cells[column]];
    int turn = 0;
    while (taken[turn]) ++turn;
    for (const int column : written) busy[cells[column]].set(turn);
    turns.emplace_back(turn, row);
  }
  std::ranges::sort(turns);
  return turns;
}

}  // namespace

detail::Loop in_turns(const detail::Loop& loop) {
  std::vector<int> written;
  for (const detail::Instruction& in : loop.body) {
    if (in.op == detail::Op::accumulate && in.per_row) written.push_back(in.index);
  }
  if (written.empty()) return loop;
  detail::Loop sorted{loop.prologue,          loop.body, loop.rows, loop.cells_per_row + 1,
                      loop.constants_per_row, {},        {}};
  const auto append = [](auto& to, const auto& from, std::ptrdiff_t row, int width) {
    to.insert(to.end(), from.begin() + row * width, from.begin() + (row + 1) * width);
  };
  for (int first = 0; first < loop.rows; first += kWindow) {
    for (const auto& [turn, row] :
         assign_turns(loop, written, first, std::min(first + kWindow, loop.rows))) {
      append(sorted.cells, loop.cells, row, loop.cells_per_row);
      sorted.cells.push_back(turn);
      append(sorted.constants, loop.constants, row, loop.constants_per_row);
    }
  }
  return sorted;
}

}  // namespace superlin::gpu
