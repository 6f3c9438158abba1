#include "base/machine.hpp"

#include <fstream>

#include "support.hpp"

namespace superlin::test {
namespace {

double limit_given(const std::vector<std::pair<std::string, std::string>>& files) {
  std::string pattern = testing::TempDir() + "superlin-XXXXXX";
  const std::filesystem::path root = mkdtemp(pattern.data());
  for (const auto& [path, text] : files) {
    create_directories((root / path).parent_path());
    std::ofstream(root / path) << text;
  }
  const double limit = detail::memory_limit(root);
  remove_all(root);
  return limit;
}

TEST(MemoryLimit, IsTheLeastOfTheMachinesAndEveryEnclosingGroups) {
  const double machine = limit_given({});
  EXPECT_GT(machine, 1e8);
  EXPECT_EQ(limit_given({{"proc/self/cgroup", "0::/\n"}, {"sys/fs/cgroup/memory.max", "max\n"}}),
            machine);
  EXPECT_EQ(limit_given({{"proc/self/cgroup", "0::/job/step\n"},
                         {"sys/fs/cgroup/job/memory.max", "5000\n"},
                         {"sys/fs/cgroup/job/step/memory.max", "max\n"}}),
            5000);
  EXPECT_EQ(limit_given({{"proc/self/cgroup", "5:cpu:/\n4:memory:/docker/abc\n"},
                         {"sys/fs/cgroup/memory/memory.limit_in_bytes", "7000\n"}}),
            7000);
}

TEST(MemoryLimit, CountsTheTileOfEveryThread) {
  if (detail::memory_limit() > 3e11) GTEST_SKIP() << "this machine has room for them";
  const Options options{.keep_starts = false, .solver = {.method = Method::ocp2, .threads = 4096}};
  EXPECT_THAT(refusal([&] {
                minimize(Objective("sum(i=1..2048, x[i]^2) + sum(i=1..2047, x[1]*x[i+1])"),
                         {.count = 1'000'000, .box = {-1, 1}}, options);
              }),
              HasSubstr("working memory"));
}

}  // namespace
}  // namespace superlin::test
