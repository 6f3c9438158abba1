#include "run/sampler.hpp"

#include <Random123/philox.h>

#include <algorithm>
#include <bit>
#include <boost/random/sobol.hpp>
#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kSobolDimensions = boost::random::default_sobol_table::max_dimension;
constexpr std::size_t kMostStarts = 1'000'000'000'000;
/// Streams below these are redraws.
constexpr std::uint64_t kShiftStream = 1000, kShuffleStream = 1001;

std::uint64_t random_bits(std::uint64_t seed, std::uint64_t index, std::uint64_t dimension,
                          std::uint64_t stream) {
  return r123::Philox2x64()({{index, dimension | stream << 32}}, {{seed}})[0];
}

double to_fraction(std::uint64_t bits) {
  return (static_cast<double>(static_cast<std::int64_t>(bits >> 12)) + 0.5) * 0x1p-52;
}

}  // namespace

double random_fraction(std::uint64_t seed, std::uint64_t index, std::uint64_t dimension,
                       std::uint64_t stream) {
  return to_fraction(random_bits(seed, index, dimension, stream));
}

/// The seed flips the same digits of every point, which keeps the sequence's evenness and takes
/// it off the box's lines of symmetry.
struct UnitSampler::Sobol {
  boost::random::sobol engine;
  std::vector<std::uint64_t> shifts;
  std::size_t next = 1;
};

UnitSampler::UnitSampler(const Starts& starts, std::size_t n) : starts_(starts), n_(n) {
  if (starts.sampler != Sampler::sobol &&
      (starts.sampler != Sampler::automatic || n > kSobolDimensions))
    return;
  sobol_ = std::make_unique<Sobol>(Sobol{boost::random::sobol(n), {}});
  for (std::size_t i = 0; i < n; ++i)
    sobol_->shifts.push_back(random_bits(starts.seed, 0, i, kShiftStream));
}

UnitSampler::UnitSampler(const UnitSampler& other)
    : starts_(other.starts_),
      n_(other.n_),
      sobol_(other.sobol_ ? std::make_unique<Sobol>(*other.sobol_) : nullptr) {}

UnitSampler::~UnitSampler() = default;

// A Feistel network is a permutation of a power of four, walked until it lands below the count.
std::size_t UnitSampler::stratum(std::size_t index, std::size_t dimension) const {
  const int half = static_cast<int>(std::bit_width(starts_.count) + 1) / 2;
  const std::uint64_t mask = (std::uint64_t{1} << half) - 1;
  do {
    for (std::uint64_t round = 0; round < 4; ++round) {
      const std::uint64_t low = index & mask;
      index = low << half |
              ((index >> half ^ random_bits(starts_.seed, low, dimension, kShuffleStream + round)) &
               mask);
    }
  } while (index >= starts_.count);
  return index;
}

void UnitSampler::draw(std::size_t index, int attempt, double* point) {
  if (sobol_ && attempt == 0) {
    // The engine leaves out the sequence's first point, the origin.
    if (index > 0 && index != sobol_->next) sobol_->engine.seed(index - 1);
    if (index > 0) sobol_->next = index + 1;
    for (std::size_t i = 0; i < n_; ++i)
      point[i] = to_fraction((index > 0 ? sobol_->engine() : 0) ^ sobol_->shifts[i]);
    return;
  }
  for (std::size_t i = 0; i < n_; ++i) {
    point[i] = random_fraction(starts_.seed, index, i, attempt);
    if (starts_.sampler == Sampler::lhs && attempt == 0) {
      point[i] =
          (static_cast<double>(stratum(index, i)) + point[i]) / static_cast<double>(starts_.count);
    }
  }
}

Box::Box(const Starts& starts, const Bounds& bounds, const std::vector<std::string>& names)
    : bounds_(bounds),
      names_(names),
      box_(starts.box, names, one_row_, "box"),
      logarithmic_(names.size()) {
  if (one_row_.rows() > 1) refuse("box has {} rows: all problems share one", one_row_.rows());
  if (starts.count > kMostStarts) refuse("starts = {}: the limit is {}", starts.count, kMostStarts);
  if (starts.sampler == Sampler::sobol && names.size() > kSobolDimensions) {
    refuse("sampler = sobol: its limit is {} variables, and here are {}", kSobolDimensions,
           names.size());
  }
  for (const std::size_t i : starts.log_scale) {
    if (i >= names.size()) refuse("log scale = {}: there are only {} variables", i, names.size());
    for (std::size_t row = 0; row < bounds.rows; ++row) {
      const auto [low, high] = range(row, i);
      if (is_finite(row, i) && (low > 0 || high < 0)) continue;
      refuse("log scale of {} with box {}:{}{}: the box must be finite and leave out zero",
             printable(names[i]), low, high, bounds.rows > 1 ? fmt::format(" in row {}", row) : "");
    }
    logarithmic_[i] = 1;
  }
}

std::pair<double, double> Box::range(std::size_t row, std::size_t i) const {
  const double low = bounds_.lower[row][i], high = bounds_.upper[row][i];
  return {std::clamp(box_.lower[0][i], low, high), std::clamp(box_.upper[0][i], low, high)};
}

bool Box::is_finite(std::size_t row, std::size_t i) const {
  const auto [low, high] = range(row, i);
  return std::isfinite(low) && std::isfinite(high);
}

double Box::place(std::size_t row, std::size_t i, double fraction) const {
  const auto [low, high] = range(row, i);
  if (!logarithmic_[i]) return std::lerp(low, high, fraction);
  return std::copysign(
      std::exp(std::lerp(std::log(std::abs(low)), std::log(std::abs(high)), fraction)), low);
}

void Box::require_finite() const {
  for (std::size_t row = 0; row < bounds_.rows; ++row) {
    for (std::size_t i = 0; i < names_.size(); ++i) {
      const auto [low, high] = range(row, i);
      if (!is_finite(row, i))
        refuse("box of {} = {}:{}: sampling starts needs a finite box, or finite bounds",
               printable(names_[i]), low, high);
    }
  }
}

}  // namespace superlin::detail
