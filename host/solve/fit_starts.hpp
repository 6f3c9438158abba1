// Where each start of each fit begins.
#pragma once

#include <optional>

#include "solve/points.hpp"
#include "solve/sampler.hpp"

namespace superlin::detail {

/// Problem p is start p % per_fit() of fit p / per_fit(). The given start comes first, if every
/// parameter has one; the others are sampled.
class FitStarts {
 public:
  static constexpr std::size_t kDefaultSamples = 128;

  FitStarts(Starts starts, const CheckedData& data, const Bounds& bounds, BatchSize& batch,
            const std::vector<std::string>& names);

  [[nodiscard]] std::size_t per_fit() const { return starts_.count + (complete_ ? 1 : 0); }
  [[nodiscard]] bool is_sampled(std::size_t problem) const {
    return starts_.count > 0 && (!complete_ || problem % per_fit() > 0);
  }
  void draw(const Job& job, Block& block) const;

 private:
  /// What a sample does with a parameter's given value. One that it does not keep comes from the
  /// parameter's box or bounds where those are finite, and otherwise from the fit's data.
  enum class Given : char { kept, kept_without_range, replaced };

  [[nodiscard]] bool has_value(std::size_t fits, std::size_t i) const;
  [[nodiscard]] Given treatment(std::size_t i) const;
  void copy_given(std::size_t fit, double* x) const;

  Starts starts_;
  std::size_t n_;
  Box box_;
  Rows given_;
  bool complete_ = true;
  std::vector<Given> treatments_;
  std::optional<UnitSampler> sampler_;
};

}  // namespace superlin::detail
