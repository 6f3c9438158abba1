// The core's samplers, against the libraries that define them.
#include <Random123/philox.h>

#include <boost/random/sobol.hpp>

#include "core/batch/sampling.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

TEST(Sampling, BitsArePhiloxs) {
  std::mt19937_64 random(1);
  for (int trial = 0; trial < 100; ++trial) {
    const std::uint64_t seed = random(), index = random(), dimension = random() >> 40,
                        stream = random() >> 50;
    EXPECT_EQ(core::random_bits(seed, index, dimension, stream),
              r123::Philox2x64()({{index, dimension | stream << 32}}, {{seed}})[0]);
  }
}

TEST(Sampling, StartsAreSobolsPointsWithFlippedDigits) {
  constexpr std::size_t kCount = 5000;
  const Vector x = minimize(Objective("a+b+c"), {.count = kCount, .box = {0, 1}, .seed = 7},
                            {.solver = {.max_iterations = 0}})
                       .starts.x;
  boost::random::sobol engine(3);
  for (std::size_t k = 3; k < 3 * kCount; ++k) {
    const core::Bits flips = core::random_bits(7, 0, k % 3, core::Sampling::kShiftStream);
    ASSERT_EQ(x[k], core::to_fraction(engine() ^ flips)) << k;
  }
}

TEST(Sampling, BetweenIsTheStandardInterpolation) {
  for (const auto& [from, to] : {std::pair{-1e308, 1e308}, {1, 1}, {3, 2}, {-7, -0.1}, {0, 5}}) {
    for (const double fraction : {0x1p-53, 0.3, 1 - 0x1p-53})
      EXPECT_EQ(core::between(from, to, fraction), std::lerp(from, to, fraction));
  }
}

}  // namespace
}  // namespace superlin::test
