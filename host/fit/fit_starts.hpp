// Where each start of each fit begins.
#pragma once

#include <optional>

#include "batch/engine.hpp"
#include "fit/observations.hpp"
#include "run/sampler.hpp"

namespace superlin::detail {

/// Problem p is start p % per_fit() of fit p / per_fit(). The given start comes first, if any
/// fit has one for every parameter; the others are sampled. A fit gets the starts that it would get
/// alone.
class FitStarts {
 public:
  static constexpr std::size_t kDefaultSamples = 128;

  FitStarts(Starts starts, const CheckedData& data, const Bounds& bounds, BatchSize& size,
            const std::vector<std::string>& names);

  [[nodiscard]] std::size_t per_fit() const { return starts_.count + (any_complete_ ? 1 : 0); }
  [[nodiscard]] bool is_sampled(std::size_t problem) const {
    return starts_.count > 0 && (!any_complete_ || problem % per_fit() > 0) &&
           (asked_for_samples_ || !is_complete(problem / per_fit()));
  }
  void draw(const Batch& batch, Block& block) const;

 private:
  /// What a sample does with a parameter's given value. One that it does not keep comes from the
  /// parameter's box or bounds where those are finite, and otherwise from the fit's data.
  enum class Given : char { kept, kept_without_range, replaced };

  [[nodiscard]] bool is_complete(std::size_t fit) const;
  [[nodiscard]] Given treatment(bool complete, std::size_t i) const;
  void copy_given(std::size_t fit, double* x) const;

  Starts starts_;
  std::size_t n_;
  Box box_;
  Rows given_;
  bool asked_for_samples_, any_complete_ = false;
  std::optional<UnitSampler> sampler_;
};

}  // namespace superlin::detail
