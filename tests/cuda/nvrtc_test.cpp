// The real NVRTC compiles the core with each example, for real GPUs.
#include <fstream>

#include "cuda/emulated.hpp"
#include "cuda/spy.hpp"

namespace superlin::test {
namespace {

std::string source_of(const std::function<void(const Place&)>& solve) {
  SpyModule spy;
  Place place = kFused;
  place.module = &spy;
  solve(place);
  return spy.source;
}

std::string source_of(const std::string& formula) {
  return source_of([&](const Place& place) {
    place.minimize(Objective(formula), {.count = 1, .box = {0.1, 0.9}},
                   {.solver = {.max_iterations = 0}});
  });
}

class Nvrtc : public testing::TestWithParam<int> {
 protected:
  static Resources resources(const std::string& source) {
    const gpu::Image image = gpu::compile(source, GetParam());
    EXPECT_TRUE(image.bytes.starts_with("\177ELF"));
    return Resources(image.log);
  }
};

TEST_P(Nvrtc, KeepsSmallProblemsInRegistersAndAWarpsInSharedMemory) {
  EXPECT_EQ(resources(source_of(rosenbrock_formula(2))).spill_bytes, 0);
  EXPECT_LT(resources(source_of(cluster_formula(13))).spill_bytes, 500);
  const cli::Peaks spots(2, true);
  const std::string fit = source_of([&](const Place& place) {
    place.fit(Model(spots.formula, spots.predictors), {.x = {spots.u, spots.v}, .y = spots.y},
              {.points = spots.starts});
  });
  EXPECT_LT(resources(fit).stack_bytes, 200);
}

INSTANTIATE_TEST_SUITE_P(Sm, Nvrtc, testing::Values(75, 80, 90, 120));

TEST(NvrtcLimits, KnowsEveryOperationAndServesNewerGpusWithPtx) {
  std::string formula = "if(x<y, x^y, atan2(x,y)) + if(x<=y, 1, 2)*x + (x==y)/x";
  for (const detail::Operation& operation : detail::operations()) {
    if (operation.arity == 1 && !operation.name.empty())
      formula += fmt::format(" + {}(x*y)", operation.name);
  }
  const std::string source = source_of(formula);
  EXPECT_THAT(gpu::compile(source, 999).bytes, HasSubstr(".entry solve"));
  EXPECT_THROW(gpu::compile(source, 30), DeviceError);
}

}  // namespace
}  // namespace superlin::test
