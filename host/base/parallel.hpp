// Sharing a loop among threads.
#pragma once

#include <algorithm>
#include <future>
#include <vector>

namespace superlin::detail {

/// Calls `work(part)` for each part from `first` to before `end`, each on a thread of its own. The
/// helpers start each other, so that no thread pays for many.
template <class Work>
void on_threads(std::size_t first, std::size_t end, const Work& work) {
  std::vector<std::future<void>> helpers;
  for (std::size_t middle = 0; end - first > 1; end = middle) {
    middle = first == 0 ? 1 : (first + end) / 2;
    helpers.push_back(
        std::async(std::launch::async, [&work, middle, end] { on_threads(middle, end, work); }));
  }
  work(first);
  for (auto& helper : helpers) helper.get();
}

/// Calls `work(first, end)` on equal parts, of at least `least` each. The caller takes the first.
template <class Work>
void in_parallel(std::size_t count, std::size_t threads, std::size_t least, const Work& work) {
  const std::size_t parts = std::clamp<std::size_t>(count / least, 1, threads);
  on_threads(0, parts,
             [&](std::size_t part) { work(count * part / parts, count * (part + 1) / parts); });
}

}  // namespace superlin::detail
