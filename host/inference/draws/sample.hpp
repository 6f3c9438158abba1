// One fit's draws, and what is read from them.
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "core/draws/summary.hpp"

namespace superlin::detail {

/// Fewer residuals, points or subjects than these show too little of their distribution.
inline constexpr std::size_t kFewestResampled = 10;

struct Sample {
  /// A row of `width` numbers for each draw. With several chains, row r is of chain r % chains.
  std::vector<double> rows{};
  std::size_t width = 0, chains = 1;
  bool is_trusted = false;
  std::uint32_t failed = 0;
  /// Empty, or one for each column.
  std::vector<core::Summary> summaries{};

  [[nodiscard]] std::size_t size() const { return rows.size() / width; }
  [[nodiscard]] std::vector<double> column(std::size_t i) const;
  /// Makes the summaries of its chains. Returns core::share_drawn() of the worst parameter that
  /// `varies`.
  double judge(double wanted, double confidence, const std::function<bool(std::size_t)>& varies);
};

/// Draw r is of chain r % chains, where there are core::kChains. A summary takes draws that do not
/// vary for independent ones, and `as_judged` gets their mixing without that.
core::Summary summarise(std::span<const double> draws, std::size_t chains, double confidence,
                        core::Mixing* as_judged = nullptr);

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
