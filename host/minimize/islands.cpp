#include "minimize/islands.hpp"

#include <algorithm>

namespace superlin::detail {
namespace {

/// Two minima's values can differ by this share through rounding alone.
constexpr double kValueRounding = 1e-12;

constexpr double kFirstShake = 0.1, kLeastShake = 1e-6, kShakeAdaptation = 0.05;
/// The shake is tuned for this share of hops to fall back to the same minimum.
constexpr double kFallingBack = 0.3;
constexpr double kFading = 0.98;
/// An island begins again after so many generations without a new best, or as many as that took.
constexpr std::size_t kPatience = 25;

}  // namespace

Island::Island(const Terrain& terrain, std::size_t number)
    : terrain_(&terrain), number_(number), shake_(kFirstShake) {}

double Island::uniform() { return core::random_fraction(terrain_->seed, draws_++, number_, 0); }

std::size_t Island::below(std::size_t count) {
  return std::min(static_cast<std::size_t>(uniform() * static_cast<double>(count)), count - 1);
}

// Each move is chosen about as often as it has paid.
Island::Move Island::choose_move() {
  std::array<double, kMoves> merits{};
  double total = 0;
  for (int move = 0; move < (terrain_->is_symmetric ? kDifference : kMoves); ++move)
    merits[move] = total += (gains_[move] + 1) / (tries_[move] + 5);
  const double drawn = uniform() * total;
  return static_cast<Move>(
      std::ranges::find_if(merits, [&](double merit) { return drawn <= merit; }) - merits.begin());
}

void Island::move(std::size_t walker, std::span<double> x) {
  const core::Box& box = terrain_->box;
  const std::size_t n = x.size();
  const auto redraw = [&](std::size_t i) { x[i] = box.place(0, static_cast<int>(i), uniform()); };
  const Move move = walkers_[walker].move;
  if (move == kFresh) {
    for (std::size_t i = 0; i < n; ++i) redraw(i);
  } else if (move == kShake) {
    for (std::size_t i = 0; i < n; ++i) {
      const auto [low, high] = box.range(0, static_cast<int>(i));
      const double share = shake_ * (2 * uniform() - 1);
      x[i] = box.logarithmic[i] != 0 ? x[i] * std::pow(high / low, share)
                                     : x[i] + share * (high - low);
    }
  } else if (move == kRedraw) {
    for (std::size_t count = 1 + below(3); count > 0; --count) redraw(below(n));
  } else if (move == kBlend) {
    const Walker& other =
        std::ranges::min(walkers_[below(kWalkers)], walkers_[below(kWalkers)], {}, &Walker::value);
    for (std::size_t i = 0; i < n; ++i) x[i] = uniform() < 0.5 ? other.x[i] : x[i];
  } else {
    const std::size_t a = (walker + 1 + below(kWalkers - 1)) % kWalkers,
                      b = (a + 1 + below(kWalkers - 1)) % kWalkers, sure = below(n);
    const double factor = uniform() < 0.5 ? 1 : 0.4 + 0.6 * uniform(), crossover = uniform();
    for (std::size_t i = 0; i < n; ++i) {
      if (i == sure || uniform() < crossover)
        x[i] += factor * (walkers_[a].x[i] - walkers_[b].x[i]);
    }
  }
  // Reflected at a bound, so that hops do not gather there.
  for (std::size_t i = 0; i < n; ++i)
    x[i] = 2 * core::clamped(x[i], box.lower[0][i], box.upper[0][i]) - x[i];
}

void Island::propose(SubBatch& sub_batch) {
  const std::size_t n = terrain_->n;
  for (Walker& walker : walkers_) walker.x.resize(n);
  for (std::size_t k = 0; k < kWalkers; ++k) {
    Walker& walker = walkers_[k];
    walker.move = std::isfinite(walker.value) ? choose_move() : kFresh;
    const std::size_t given = (number_ * kWalkers + k) * n;
    const bool is_given = generation_ == 0 && given < terrain_->given.size();
    sub_batch.add(0, is_given ? terrain_->given.subspan(given, n) : walker.x);
    if (!is_given) move(k, std::span(sub_batch.x).last(n));
  }
}

void Island::learn(const SubBatch& sub_batch, std::size_t first) {
  const std::size_t n = terrain_->n;
  ++generation_;
  for (int move = 0; move < kMoves; ++move) tries_[move] *= kFading, gains_[move] *= kFading;
  for (std::size_t k = first; k < std::min(first + kWalkers, sub_batch.size()); ++k) {
    Walker& walker = walkers_[k - first];
    const double value = sub_batch.status[k] == Status::converged ? sub_batch.value[k] : HUGE_VAL;
    const double radius = sub_batch.value_radius[k] + kValueRounding * std::abs(sub_batch.value[k]);
    const bool is_lower = value < walker.value - radius,
               is_same = !is_lower && value <= walker.value + radius;
    if (walker.move != kFresh) tries_[walker.move] += 1, gains_[walker.move] += is_lower ? 1 : 0;
    if (walker.move == kShake)
      shake_ = std::clamp(shake_ * std::exp(kShakeAdaptation * ((is_same ? 1 : 0) - kFallingBack)),
                          kLeastShake, 1.0);
    if (!is_lower) continue;
    std::copy_n(&sub_batch.x[k * n], n, walker.x.begin());
    walker.value = value;
    if (value < best_ - radius) best_ = value, best_generation_ = generation_;
  }
  if (generation_ - best_generation_ < std::max(kPatience, best_generation_ / 2)) return;
  for (Walker& walker : walkers_) walker.value = HUGE_VAL;
  best_ = HUGE_VAL;
  generation_ = best_generation_ = 1;
}

}  // namespace superlin::detail
