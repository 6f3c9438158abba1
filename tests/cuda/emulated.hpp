// The fixture of tests that only the emulated device can run.
#pragma once

#include "cuda/places.hpp"

namespace superlin::test {

using emulated::device;

/// What is still allocated once the module has let go of what it keeps between batches.
inline int leaked_resources() {
  superlin_gpu_module()->release();
  return emulated::live_resources();
}

inline void reset_device() {
  superlin_gpu_module()->release();
  device() = {};
  emulated::Device::current = -1;
}

class Emulated : public testing::Test {
 protected:
  void SetUp() override { reset_device(); }
  void TearDown() override { EXPECT_EQ(leaked_resources(), 0); }
  static Result run(const Place& place, std::size_t count, const Options& options = {}) {
    return place.minimize(Objective(kHimmelblau), {.count = count, .box = {-5, 5}}, options);
  }
};

}  // namespace superlin::test
