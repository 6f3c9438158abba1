// A model's stages for one fit at a time.
#pragma once

#include "cpu/stages/runner.hpp"
#include "engine/evaluation.hpp"

namespace superlin::detail {

class StagesOfOneFit final : public StageEngine {
 public:
  StagesOfOneFit(const Stages& stages, const SourceRows& source)
      : runner_(stages, source, scalar_kernels()) {}

  std::string load(std::size_t fit, const std::vector<std::string>& names) override {
    return describe(runner_.load(0, fit), runner_.plan(), names);
  }
  void run(const double* parameters) override { runner_.run(parameters, 1); }
  double read(std::size_t output, std::size_t row, std::optional<std::size_t> by) override {
    return runner_.read(0, output, row, by);
  }
  [[nodiscard]] std::string failure(const std::string& axis) const override {
    return runner_.failure(0, axis);
  }

 private:
  StageRunner runner_;
};

}  // namespace superlin::detail
