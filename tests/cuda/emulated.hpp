// The fixture of tests that only the emulated device can run.
#pragma once

#include "cuda/places.hpp"

namespace superlin::test {

using emulated::device;

class Emulated : public testing::Test {
 protected:
  void SetUp() override { device() = {}; }
  void TearDown() override { EXPECT_EQ(emulated::live_resources(), 0); }
  static Result run(const Place& place, std::size_t count, const Options& options = {}) {
    return place.minimize(Objective(kHimmelblau), {.count = count, .box = {-5, 5}}, options);
  }
};

}  // namespace superlin::test
