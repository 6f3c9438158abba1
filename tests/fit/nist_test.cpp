// NIST's certified nonlinear regressions, read from the folder beside the project.
#include <fstream>
#include <nlohmann/json.hpp>

#include "io/table/fits/fit_table.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

void expect_certified(std::optional<double> tolerance, double least_mean_digits,
                      Device device = Device::cpu) {
  const std::string folder = SOURCE_DIR "/../shared/nist/";
  std::ifstream index(folder + "index.json");
  if (!index) {
    const char* ci = std::getenv("CI");
    ASSERT_STRNE(ci, "true") << "../shared/nist is absent";
    GTEST_SKIP() << "../shared/nist is absent";
  }
  Vector digits;
  for (const auto& problem : nlohmann::json::parse(index)) {
    const std::string title = problem["name"], response = problem["response"],
                      model = problem["model"];
    const auto table = detail::read_fit_table(detail::Bytes::open(folder + title + ".csv"),
                                              fmt::format("{} = {}", response, model), {});
    const auto in_order = [&](const char* key) {
      Vector values;
      for (const std::string& parameter : table.model.parameters())
        values.push_back(problem[key][std::stoi(parameter.substr(1)) - 1]);
      return values;
    };
    const Vector certified = in_order("certified_values"),
                 errors = in_order("certified_standard_deviations");
    for (const char* start : {"start1", "start2"}) {
      const FitResult result = fit(table.model, table.data, {.points = in_order(start)},
                                   {.solver = {.tolerance = tolerance, .device = device}});
      EXPECT_EQ(result.status[0], Status::converged) << title << ' ' << start;
      double worst = 1e-11;
      for (std::size_t i = 0; i < certified.size(); ++i) {
        worst = std::max(worst, std::abs(result.parameters[i] / certified[i] - 1));
        // Residuals near rounding error are themselves known to only a few digits.
        EXPECT_NEAR(result.standard_errors[i], errors[i],
                    (result.rss[0] < 1e-20 ? 1e-2 : 1e-4) * errors[i])
            << title << ' ' << start;
      }
      EXPECT_LT(worst, 1e-4) << title << ' ' << start;
      digits.push_back(-std::log10(worst));
    }
  }
  ASSERT_EQ(digits.size(), 54U);
  const double mean = std::accumulate(digits.begin(), digits.end(), 0.0) / 54;
  fmt::print("mean correct digits: {:.2f}\n", mean);
  EXPECT_GE(mean, least_mean_digits);
}

TEST(Nist, AtTheDefaults) { expect_certified({}, 8.6); }
TEST(Nist, DownToRounding) { expect_certified(0, 10.6); }

TEST(Nist, OnTheEmulatedGpu) {
#ifndef SUPERLIN_HAS_EMULATION
  GTEST_SKIP() << "this build has no CUDA";
#endif
  const ScopedVariable module("SUPERLIN_GPU_MODULE", "libsuperlin_emulation.so");
  expect_certified({}, 8.6, Device::cuda);
}

}  // namespace
}  // namespace superlin::test
