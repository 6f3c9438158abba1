// One fit's draws, and what is read from them.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "core/draws/random.hpp"

namespace superlin::detail {

/// As Vehtari and others (2021) define them, on split chains, but of ranks and not normal scores.
/// The tails' are of the distance from the median, and R-hat is the larger of the two.
struct Mixing {
  double ess = 0, tail_ess = 0, rhat = 0;
};

/// One quantity's draws. Their ranks among a few of them serve as well as a sort, and cost far
/// less.
class Marginal {
 public:
  /// Draw r is of chain r % chains, where there are core::kChains. Otherwise all are independent.
  Marginal(std::vector<double> draws, std::size_t chains);

  [[nodiscard]] const std::vector<double>& draws() const { return draws_; }
  [[nodiscard]] const Mixing& mixing() const { return mixing_; }
  /// No draw may be NaN.
  [[nodiscard]] double quantile(double share) const;

 private:
  static constexpr std::size_t kLevels = 128;

  std::vector<double> draws_;
  std::vector<std::uint8_t> ranks_;
  std::array<std::size_t, kLevels> counts_{};
  Mixing mixing_;
};

/// Fewer residuals, points or subjects than these show too little of their distribution.
inline constexpr std::size_t kFewestResampled = 10;

struct Sample {
  /// A row of `width` numbers for each draw. With several chains, row r is of chain r % chains.
  std::vector<double> rows{};
  std::size_t width = 0, chains = 1;
  bool is_trusted = false;
  std::uint32_t failed = 0;
  /// Empty, or one for each column.
  std::vector<Marginal> marginals{};

  [[nodiscard]] std::size_t size() const { return rows.size() / width; }
  [[nodiscard]] std::vector<double> column(std::size_t i) const;
  /// Makes the marginals of its chains. Returns the share of the `wanted` effective draws that the
  /// worst parameter has, which is at most a half while chains disagree. Only one that `varies`
  /// counts.
  double judge(double wanted, const std::function<bool(std::size_t)>& varies);
};

/// It reorders the draws.
double quantile_of(std::span<double> draws, double share);

/// SplitMix64: a fit's own stream, whatever thread or process draws it.
class FitStream {
 public:
  using result_type = std::uint64_t;
  FitStream(std::uint64_t seed, std::size_t fit) : state_(seed) {
    state_ = (*this)() + fit, state_ = (*this)();
  }
  static constexpr result_type min() { return 0; }
  static constexpr result_type max() { return UINT64_MAX; }
  result_type operator()() { return core::split_mix(state_ += core::kSplitMixStep); }
  /// Above 0 and below 1.
  double uniform() {
    return (static_cast<double>(static_cast<std::int64_t>((*this)() >> 12)) + 0.5) * 0x1p-52;
  }
  std::size_t below(std::size_t count) {
    return static_cast<std::size_t>(uniform() * static_cast<double>(count));
  }

 private:
  std::uint64_t state_;
};

}  // namespace superlin::detail
