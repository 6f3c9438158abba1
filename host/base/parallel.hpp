// Sharing a loop among threads.
#pragma once

#include <algorithm>
#include <future>
#include <vector>

namespace superlin::detail {

/// Calls `work(first, end)` on equal parts, of at least `least` each. The caller takes the first.
template <class Work>
void in_parallel(std::size_t count, std::size_t threads, std::size_t least, const Work& work) {
  const std::size_t parts = std::clamp<std::size_t>(count / least, 1, threads);
  std::vector<std::future<void>> helpers;
  for (std::size_t part = 1; part < parts; ++part)
    helpers.push_back(
        std::async(std::launch::async, work, count * part / parts, count * (part + 1) / parts));
  work(0, count / parts);
  for (auto& helper : helpers) helper.get();
}

}  // namespace superlin::detail
