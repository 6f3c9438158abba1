#include "engine/dispatch/starts.hpp"

#include <bit>
#include <boost/random/sobol.hpp>
#include <cmath>
#include <utility>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kSobolDimensions = boost::random::default_sobol_table::max_dimension;

/// The seed flips the same digits of every point, which keeps the sequence's evenness and takes
/// it off the box's lines of symmetry.
std::vector<core::Bits> sobol_table(std::size_t n, const core::Sampling& sampling) {
  const std::size_t width = 16 * sampling.digits;
  std::vector<core::Bits> table(n * width);
  for (std::size_t i = 0; i < n; ++i)
    table[i * width] = core::random_bits(sampling.seed, 0, i, core::Sampling::kShiftStream);
  boost::random::sobol engine(n);
  for (int bit = 0; bit < 4 * sampling.digits; ++bit) {
    // The point whose Gray code is this bit alone. The engine leaves out the origin.
    engine.seed((std::uint64_t{2} << bit) - 2);
    const int known = 1 << bit % 4;
    for (std::size_t i = 0; i < n; ++i) {
      const core::Bits direction = engine();
      core::Bits* digit = &table[i * width + bit / 4 * 16];
      for (int value = 0; value < known; ++value) digit[known + value] = digit[value] ^ direction;
    }
  }
  return table;
}

bool has_nan(std::span<const double> numbers) {
  bool found = false;
  for (std::size_t k = 0; k < (numbers.size() + 1) / 2; ++k)
    found |= std::isunordered(numbers[k], numbers[numbers.size() - 1 - k]);
  return found;
}

}  // namespace

StartSource::StartSource(const Starts& starts, const Bounds& bounds,
                         const std::vector<std::string>& names)
    : starts_(starts),
      bounds_(bounds),
      names_(names),
      box_(starts.box, names, one_row_, "box"),
      logarithmic_(names.size()) {
  if (one_row_.rows() > 1) refuse("box has {} rows: all problems share one", one_row_.rows());
  if (starts.count > kMostStarts) refuse("starts = {}: the limit is {}", starts.count, kMostStarts);
  if (starts.sampler == Sampler::sobol && names.size() > kSobolDimensions) {
    refuse("sampler = sobol: its limit is {} variables, and here are {}", kSobolDimensions,
           names.size());
  }
  plan_.n = static_cast<int>(names.size());
  plan_.box = {bounds.lower,  bounds.upper,        box_.lower[0],
               box_.upper[0], logarithmic_.data(), !starts.box.lower.view().empty()};
  check_log_scale();
}

void StartSource::check_log_scale() {
  for (const std::size_t i : starts_.log_scale) {
    if (i >= names_.size()) refuse("log scale = {}: there are only {} variables", i, names_.size());
    for (std::size_t row = 0; row < bounds_.rows; ++row) {
      const auto [low, high] = plan_.box.range(row, static_cast<int>(i));
      if (std::isfinite(low) && std::isfinite(high) && (low > 0 || high < 0)) continue;
      refuse("log scale of {} with box {}:{}{}: the box must be finite and leave out zero",
             printable(names_[i]), low, high,
             bounds_.rows > 1 ? fmt::format(" in row {}", row) : "");
    }
    logarithmic_[i] = 1;
  }
}

void StartSource::plan_sampling(std::size_t count) {
  const Sampler sampler = starts_.sampler;
  plan_.sampling = {count, starts_.seed, sampler == Sampler::lhs,
                    static_cast<int>(std::bit_width(count) + 3) / 4};
  if (count > 0 && (sampler == Sampler::sobol ||
                    (sampler == Sampler::automatic && names_.size() <= kSobolDimensions))) {
    sobol_ = sobol_table(names_.size(), plan_.sampling);
    plan_.sampling.sobol = sobol_.data();
  }
}

core::StartPlan StartSource::plan_minimising(BatchSize& size) {
  const auto points = starts_.points.view();
  if (points.empty() && starts_.count == 0)
    refuse("starts = 0: give at least one start, or a count to sample");
  if (!points.empty() && starts_.count > 0)
    refuse("starts has both points and a count of {}: give one or the other", starts_.count);
  if (!points.empty()) {
    plan_.given = size.rows_of(points, names_.size(), "starts");
    plan_.sampling.seed = starts_.seed;
    return plan_;
  }
  size.require(starts_.count, "starts");
  for (std::size_t row = 0; row < bounds_.rows; ++row) {
    for (int i = 0; i < plan_.n; ++i) {
      if (plan_.box.is_closed(row, i)) continue;
      const auto [low, high] = plan_.box.range(row, i);
      refuse("box of {} = {}:{}: sampling starts needs a finite box, or finite bounds",
             printable(names_[i]), low, high);
    }
  }
  plan_sampling(starts_.count);
  return plan_;
}

core::StartPlan StartSource::plan_fits(BatchSize& size, std::size_t fits) {
  no_start_.assign(names_.size(), std::nan(""));
  const auto points = starts_.points.view();
  plan_.given = size.rows_of(points.empty() ? std::span<const double>(no_start_) : points,
                             names_.size(), "starts");
  plan_.asked_for_samples = starts_.count > 0;
  std::size_t count = starts_.count;
  plan_.any_complete = !points.empty() && !has_nan(points);
  const std::size_t rows = plan_.any_complete ? 0 : plan_.given.stride > 0 ? fits : bounds_.rows;
  for (std::size_t fit = 0; fit < rows; ++fit) {
    if (plan_.is_complete(fit)) {
      plan_.any_complete = true;
    } else if (!plan_.asked_for_samples) {
      count = kDefaultGuesses;
    }
  }
  plan_.group = count + (plan_.any_complete ? 1 : 0);
  if (static_cast<double>(plan_.group) * static_cast<double>(fits) > 1e15)
    refuse("starts = {}: the limit is 1e15 over all fits", count);
  plan_sampling(count);
  return plan_;
}

void write_default_start(const Batch& batch, std::size_t fit, double* x) {
  for (int i = 0; i < batch.spec.n; ++i) {
    const double given = batch.starts.given_or_fixed(fit, i), low = batch.lower[fit][i],
                 high = batch.upper[fit][i];
    x[i] = !std::isnan(given)    ? given
           : std::isfinite(low)  ? (std::isfinite(high) ? low / 2 + high / 2 : low + 1)
           : std::isfinite(high) ? high - 1
                                 : 1;
  }
}

void FitStartDrawer::draw(std::size_t problem, int attempt, double* x) {
  const Observations& observations = batch_.observations;
  const auto range = [&](int column) {
    if (const std::size_t fit = batch_.row_of(problem); std::exchange(fit_, fit) != fit) {
      ranges_.clear();
      for (const core::Column& each : observations.columns)
        ranges_.push_back(core::range_of(observations.values(each, fit), observations.size(fit)));
    }
    return ranges_[column];
  };
  core::draw_fit_start(batch_.starts, batch_.samples(), problem, attempt,
                       static_cast<int>(observations.columns.size()), range, x);
}

void draw_starts(const Batch& batch, Block& block) {
  const std::size_t n = batch.spec.n;
  if (!batch.samples() && batch.group() == 1 && batch.starts.given.stride == n &&
      block.pending.size() == block.count) {
    std::copy_n(batch.starts.given[block.first], block.count * n, block.starts.begin());
    if (!has_nan(block.starts)) return;
  }
  if (batch.spec.fit) {
    FitStartDrawer drawer(batch);
    for (const std::size_t index : block.pending)
      drawer.draw(block.first + index, block.attempt, &block.starts[index * batch.spec.n]);
    return;
  }
  for (const std::size_t index : block.pending) {
    core::draw_start(batch.starts, batch.samples(), block.first + index, block.attempt,
                     &block.starts[index * batch.spec.n]);
  }
}

}  // namespace superlin::detail
