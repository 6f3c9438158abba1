// The real NVRTC compiles the examples' kernels, with no GPU.
#include <filesystem>
#include <fstream>

#include "cuda/runtime/compiler.hpp"
#include "cuda/runtime/generate.hpp"
#include "program/prepare.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

class Nvrtc : public testing::TestWithParam<int> {
 protected:
  static void expect_no_spills(const auto& function, const detail::Recipe& recipe) {
    const auto prepared = detail::prepare(detail::FunctionAccess::of(function), recipe);
    const gpu::Image image = gpu::compile(gpu::generate(prepared->program).source, GetParam());
    EXPECT_TRUE(image.bytes.starts_with("\177ELF"));
    EXPECT_THAT(image.log, HasSubstr(" 0 bytes spill stores"));
    EXPECT_THAT(image.log, testing::Not(testing::ContainsRegex(" [1-9][0-9]* bytes spill")));
  }
};

TEST_P(Nvrtc, CompilesEveryExampleWithoutSpills) {
  int examples = 0;
  for (const auto& entry : std::filesystem::directory_iterator(SOURCE_DIR "/examples")) {
    if (entry.path().extension() != ".formula") continue;
    std::ostringstream formula;
    formula << std::ifstream(entry.path()).rdbuf();
    ++examples;
    for (const auto curvature :
         {detail::Curvature::none, detail::Curvature::diagonal, detail::Curvature::full})
      expect_no_spills(Objective(formula.str()), {curvature});
  }
  EXPECT_EQ(examples, 4);
  const cli::Peaks spots(1, true);
  for (const Loss loss : {Loss::squares, Loss::poisson})
    expect_no_spills(Model(spots.formula, spots.predictors), {.loss = loss});
}

INSTANTIATE_TEST_SUITE_P(Sm, Nvrtc, testing::Values(75, 80, 90, 120));

TEST(NvrtcLimits, KnowsEveryOperationAndServesNewerGpusWithPtx) {
  std::string formula = "if(x<y, x^y, atan2(x,y)) + if(x<=y, 1, 2)*x + (x==y)/x";
  for (const detail::Operation& operation : detail::operations()) {
    if (operation.arity == 1 && !operation.name.empty())
      formula += fmt::format(" + {}(x*y)", operation.name);
  }
  const std::string source =
      gpu::generate(detail::prepare(detail::FunctionAccess::of(Objective(formula)), {})->program)
          .source;
  EXPECT_THAT(gpu::compile(source, 999).bytes, HasSubstr(".entry evaluate"));
  EXPECT_THROW(gpu::compile(source, 70), DeviceError);
}

}  // namespace
}  // namespace superlin::test
