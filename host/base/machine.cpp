#include "base/machine.hpp"

#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <thread>

#include "base/refuse.hpp"

namespace superlin::detail {

std::size_t available_cores() {
  cpu_set_t allowed;
  const int count = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 0;
  return count > 0 ? count : std::max(1U, std::thread::hardware_concurrency());
}

double memory_limit(const std::filesystem::path& root) {
  double limit =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const bool unified = line.starts_with("0::");
    if (!unified && line.find(":memory:") == std::string::npos) continue;
    const auto mount = root / (unified ? "sys/fs/cgroup" : "sys/fs/cgroup/memory");
    // Every group above this one limits it too.
    std::filesystem::path group = line.substr(line.find(':', line.find(':') + 1) + 1);
    for (group = group.relative_path();; group = group.parent_path()) {
      std::ifstream file(mount / group / (unified ? "memory.max" : "memory.limit_in_bytes"));
      if (double bytes = 0; file >> bytes) limit = std::min(limit, bytes);
      if (group.empty()) break;
    }
  }
  return limit;
}

void require_memory(double bytes, std::string_view what) {
  if (bytes < 1e8) return;
  if (const double limit = memory_limit(); bytes > limit) {
    refuse(
        "{} would take {:.1f} GB, past the limit of the memory at hand, {:.1f} GB: split the batch",
        what, bytes / 1e9, limit / 1e9);
  }
}

void advise_large_pages(void* begin, std::size_t bytes) {
  constexpr std::size_t kLargePage = 2 << 20;
  if (bytes < 2 * kLargePage) return;
  const std::size_t skipped = -reinterpret_cast<std::uintptr_t>(begin) % kLargePage;
  madvise(static_cast<char*>(begin) + skipped, (bytes - skipped) / kLargePage * kLargePage,
          MADV_HUGEPAGE);
}

}  // namespace superlin::detail
