// One fit's draws, and what is read from them.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace superlin::detail {

struct Sample {
  /// A row of `width` numbers for each draw. With several chains, row r is of chain r % chains.
  std::vector<double> rows{};
  std::size_t width = 0, chains = 1;
  bool is_trusted = false;
  std::uint32_t failed = 0;

  [[nodiscard]] std::size_t size() const { return rows.size() / width; }
  [[nodiscard]] std::vector<double> column(std::size_t i) const;
};

/// As Vehtari and others (2021) define them, on split chains, but of ranks and not normal scores.
/// The tails' are of the distance from the median, and R-hat is the larger of the two.
struct Mixing {
  double ess = 0, tail_ess = 0, rhat = 0;
};
Mixing mixing_of(std::span<const double> draws, std::size_t chains);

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
  result_type operator()() {
    result_type z = state_ += 0x9E3779B97F4A7C15U;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9U;
    z = (z ^ z >> 27) * 0x94D049BB133111EBU;
    return z ^ z >> 31;
  }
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
