#include "solve/guess/candidates.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "engine/dispatch/starts.hpp"

namespace superlin::detail {
namespace {

constexpr double kTurn = 2 * std::numbers::pi;
constexpr std::size_t kWithoutUnitEvery = 5;

double logarithmic(double low, double high, double fraction) {
  return low * std::exp(fraction * std::log(high / low));
}

}  // namespace

void order_points(Evaluator& loaded, std::size_t lane, std::vector<std::size_t>& order) {
  order.resize(loaded.usable(lane));
  std::iota(order.begin(), order.end(), 0);
  const auto x = [&](std::size_t row) { return loaded.point(lane, row, 0); };
  if (loaded.program().columns == 3 && !std::ranges::is_sorted(order, {}, x))
    std::ranges::stable_sort(order, {}, x);
}

void Candidates::survey(Evaluator& loaded, std::size_t lane, std::size_t fit, Spectrum& spectrum) {
  fit_ = fit;
  default_.resize(batch_.spec.n);
  write_default_start(batch_, fit, default_.data());
  width_ = batch_.function->predictors + 1;
  order_points(loaded, lane, order_);
  count_ = std::max<std::size_t>(order_.size(), 1);
  points_.assign(count_ * width_, 0);
  ranges_.assign(width_, {HUGE_VAL, -HUGE_VAL});
  for (std::size_t column = 0; column < width_; ++column) {
    core::Range range = ranges_[column];
    for (std::size_t k = 0; k < order_.size(); ++k) {
      const double value = points_[k * width_ + column] = loaded.point(lane, order_[k], column);
      range = {std::min(range.low, value), std::max(range.high, value)};
    }
    ranges_[column] = range;
  }
  const auto y = [&](std::size_t k) { return point(k)[width_ - 1]; };
  const double middle = ranges_.back().low / 2 + ranges_.back().high / 2;
  const double baseline = (y(0) + y(count_ / 20) + y(count_ - 1 - count_ / 20) + y(count_ - 1)) / 4;
  double total = 0, greatest = 0;
  std::size_t like_the_first = 0;
  squares_ = 0;
  extreme_ = 0;
  prominence_.resize(count_);
  for (std::size_t k = 0; k < count_; ++k) {
    const double smooth =
        (y(k > 0 ? k - 1 : k) + 2 * y(k) + y(k + 1 < count_ ? k + 1 : k)) / 4 - baseline;
    prominence_[k] = total += smooth * smooth;
    if (smooth * smooth > greatest) greatest = smooth * smooth, extreme_ = k;
    like_the_first += (y(k) < middle) == (y(0) < middle) ? 1 : 0;
    squares_ += y(k) * y(k);
  }
  crossing_ = std::min(like_the_first, count_ - 1);

  const double points = width_ > 2 ? std::sqrt(count_) : static_cast<double>(count_);
  shortest_ = std::max(0.7 / points, 0.004);
  log_longest_ = std::log((structure_.has_location ? 0.4 : 2) / shortest_);
  is_open_.resize(default_.size()), boxes_.resize(default_.size()),
      factors_.resize(default_.size());
  for (int i = 0; i < batch_.spec.n; ++i) {
    const Structure::Parameter& parameter = structure_.parameters[i];
    is_open_[i] = std::isnan(batch_.starts.given_or_fixed(fit, i)) ? 1 : 0;
    boxes_[i] = batch_.starts.box.range(fit, i);
    factors_[i] =
        parameter.factor * (parameter.response_dimension == 0
                                ? 1
                                : std::pow(ranges_.back().span(), parameter.response_dimension));
  }
  if (structure_.linear_predictor) measure_coefficients();
  tones_.clear();
  for (const Structure::Oscillation& wave : structure_.oscillations) {
    const auto along = [&](std::size_t k) { return point(k)[wave.predictor]; };
    std::iota(order_.begin(), order_.end(), 0);
    if (width_ > 2) std::ranges::stable_sort(order_, {}, along);
    scratch_.clear();
    other_scratch_.clear();
    for (const std::size_t k : order_) scratch_.push_back(along(k)), other_scratch_.push_back(y(k));
    tones_.push_back(
        spectrum.tones(scratch_, other_scratch_, 2 + 2 * structure_.oscillations.size()));
  }
}

void Candidates::measure_coefficients() {
  std::vector<double>&x = other_scratch_, farthest;
  for (const core::Range& range : ranges_)
    farthest.push_back(std::max(std::abs(range.low), std::abs(range.high)));
  x.assign(default_.size(), 0);
  const auto predictor = [&] {
    return (*structure_.linear_predictor)(x.data(), farthest.data(), scratch_);
  };
  const double at_zero = predictor();
  coefficient_sizes_.resize(x.size());
  for (const std::size_t i : structure_.nonlinear) {
    x[i] = 1;
    coefficient_sizes_[i] = 1 / std::abs(predictor() - at_zero);
    x[i] = 0;
  }
}

// Multiples of unrelated irrationals fill a cube evenly, however few are taken.
double Candidates::draw_fraction(std::size_t axis) const {
  constexpr double kSteps[] = {0.6180339887, 0.4142135624, 0.7320508076, 0.6457513111, 0.3166247904,
                               0.1231056256, 0.3588989435, 0.7958315233, 0.3851648071, 0.5677643628,
                               0.0827625303, 0.8556546004, 0.2801098893};
  if (axis >= std::size(kSteps))
    return core::random_fraction(batch_.starts.sampling.seed, number_, axis, 0);
  const double turns =
      static_cast<double>(number_ + batch_.starts.sampling.seed % 65536 * 1009) * kSteps[axis];
  return turns - static_cast<double>(static_cast<std::int64_t>(turns));
}

/// For the nonlinear parameter k.
void Candidates::draw(std::size_t k, Draw& own) const {
  const bool is_new = std::exchange(own.points, count_) == 0;
  if (is_new) own.share = draw_fraction(2 * k), own.kind = draw_fraction(2 * k + 1);
  if (structure_.parameters[structure_.nonlinear[k]].dimension != 0) {
    own.spread = shortest_ * std::exp(own.share * log_longest_);
  } else if (is_new) {
    own.spread = logarithmic(0.25, 4, own.share);
  }
}

/// The coordinates of one feature draw alike where they are of different predictors.
const double* Candidates::place(std::size_t i) const {
  const std::size_t axis = width_ > 2 ? structure_.nonlinear[0] : i;
  const double kind = fraction(axis, 1), share = fraction(axis);
  const auto by_prominence =
      std::lower_bound(prominence_.begin(), prominence_.end() - 1, share * prominence_.back());
  return point(kind < 0.3    ? extreme_
               : kind < 0.45 ? crossing_
               : kind < 0.85 ? by_prominence - prominence_.begin()
                             : static_cast<std::size_t>(share * static_cast<double>(count_ - 1)));
}

double Candidates::scale(std::size_t i) const {
  const Structure::Parameter& parameter = structure_.parameters[i];
  const double share = fraction(i), kind = fraction(i, 1);
  if (structure_.linear_predictor && std::isnormal(coefficient_sizes_[i]))
    return (kind < 0.5 ? 1 : -1) * coefficient_sizes_[i] * logarithmic(0.2, 2, share);
  if (!parameter.dimension || width_ == 1)
    return core::guess(kind, share, static_cast<int>(width_),
                       [&](int column) { return ranges_[column]; });
  const double dimension = *parameter.dimension;
  const double negative = parameter.is_even || parameter.is_pole ? 0 : dimension > 0 ? 0.15 : 0.35;
  double factor = kind > 1 - negative ? -1 : 1;
  // The response's unit and the constants are weaker evidence, so some guesses do without them.
  if (number_ % kWithoutUnitEvery != 0) factor *= factors_[i];
  if (dimension == 0) return factor * draws_[i].spread;
  const std::size_t column = width_ == 2 ? 0 : number_ % (width_ - 1);
  double length = ranges_[column].span() * draws_[i].spread;
  // A scale that is measured from zero may be any of the data's own values.
  const double own =
      std::abs(point(static_cast<std::size_t>(share * static_cast<double>(count_ - 1)))[column]);
  if (!structure_.has_location && kind < 0.4 && own > 0) length = own;
  return factor * (dimension == 1    ? length
                   : dimension == -1 ? 1 / length
                                     : std::pow(length, dimension));
}

void Candidates::tune(std::size_t k, double* x) {
  const Structure::Oscillation& wave = structure_.oscillations[k];
  const core::Range range = ranges_[wave.predictor];
  const double kind = fraction(wave.frequency, 1);
  // Less than a cycle or two shows no clear peak.
  Tone tone{kTurn * logarithmic(0.2, 2, fraction(wave.frequency)) / range.span(), kTurn * kind * 7};
  const std::vector<Tone>& tones = tones_[k];
  if (!tones.empty() && kind < 0.8)
    tone = tones[(k + (kind < 0.5 ? 0
                                  : static_cast<std::size_t>(fraction(wave.frequency) *
                                                             static_cast<double>(tones.size())))) %
                 tones.size()];
  other_scratch_.resize(width_);
  const auto angle = [&](double at) {
    other_scratch_[wave.predictor] = at;
    return wave.angle(x, other_scratch_.data(), scratch_);
  };
  if (is_open(wave.frequency)) x[wave.frequency] = 1;
  double slope = (angle(range.high) - angle(range.low)) / range.span();
  if (is_open(wave.frequency))
    x[wave.frequency] = std::pow(tone.omega / std::abs(slope), 1 / wave.power);
  if (!wave.phase || !is_open(*wave.phase)) return;
  const double wanted = (slope < 0 ? -tone.phase : tone.phase) + (wave.is_sine ? kTurn / 4 : 0);
  x[*wave.phase] = 0;
  const double at_zero = angle(range.low);
  x[*wave.phase] = 1;
  slope = angle(range.low) - at_zero;
  const double phase = std::remainder(wanted - at_zero, kTurn);
  const core::Range allowed = boxes_[*wave.phase];
  x[*wave.phase] = phase / slope;
  if (x[*wave.phase] < allowed.low) x[*wave.phase] += std::abs(kTurn / slope);
  if (x[*wave.phase] > allowed.high) x[*wave.phase] -= std::abs(kTurn / slope);
}

void Candidates::write(std::size_t number, double* x) {
  number_ = number;
  const core::Box& box = batch_.starts.box;
  const std::size_t n = default_.size();
  for (std::size_t i = 0; i < n; ++i) x[i] = default_[i];
  if (number == 0) return;
  if (all_draws_.size() < (number + 1) * n) all_draws_.resize(2 * number * n);
  draws_ = &all_draws_[number * n];
  for (std::size_t k = 0; k < structure_.nonlinear.size(); ++k) {
    if (Draw& own = all_draws_[number * n + structure_.nonlinear[k]]; own.points != count_)
      draw(k, own);
  }
  for (const std::size_t i : structure_.nonlinear) {
    const auto& parameter = structure_.parameters[i];
    if (is_open(i) && (!parameter.partner || parameter.is_pole || structure_.linear_predictor))
      x[i] = scale(i);
  }
  for (const std::size_t i : structure_.nonlinear) {
    const auto& parameter = structure_.parameters[i];
    if (!is_open(i) || !parameter.partner || structure_.linear_predictor) continue;
    const auto zero_at = [&](const double* where) {
      return parameter.sign * (*parameter.partner)(x, where, scratch_);
    };
    if (!parameter.is_pole) {
      x[i] = zero_at(place(i));
    } else if (parameter.sign > 0) {
      x[i] = fraction(i, 1) * 5 - std::floor(fraction(i, 1) * 5) < 0.5
                 ? zero_at(point(0)) - x[i]
                 : zero_at(point(count_ - 1)) + x[i];
    }
  }
  for (std::size_t k = 0; k < tones_.size(); ++k) tune(k, x);
  for (const std::size_t i : structure_.nonlinear) {
    const auto [low, high] = boxes_[i];
    if (!is_open(i) || (x[i] >= low && x[i] <= high)) continue;
    x[i] = -x[i] >= low && -x[i] <= high ? -x[i]
           : std::isfinite(high - low)   ? box.place(fit_, static_cast<int>(i), fraction(i))
           : x[i] < low                  ? low + std::abs(x[i])
                                         : high - std::abs(x[i]);
  }
}

}  // namespace superlin::detail
