#include "minimize/minima.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

#include "core/batch/outcome.hpp"

namespace superlin::detail {
namespace {

/// Bounds the work where results fill a valley, and there is no right number of minima anyway.
constexpr int kNeighbours = 32;

auto rank(const MinimaSet::Found& found) { return std::tie(found.value, found.start); }

}  // namespace

bool MinimaSet::same(std::size_t entry, const Found& found, const double* point) const {
  if (distinct_ == Distinct::value) return core::is_same_value(found_[entry], found);
  return core::is_same_point(static_cast<int>(direction_->size()), &coordinates_[entry * width()],
                             point);
}

void MinimaSet::add(const Found& found, const double* point) {
  const double along = distinct_ == Distinct::value
                           ? found.value
                           : std::inner_product(direction_->begin(), direction_->end(), point, 0.0);
  const std::pair key(found.problem, std::isfinite(along) ? along : 0);
  const auto place = by_key_.lower_bound(key);
  auto above = place, below = place;
  for (int tried = 0; tried < kNeighbours; ++tried) {
    const bool has_above = above != by_key_.end() && above->first.first == found.problem,
               has_below =
                   below != by_key_.begin() && std::prev(below)->first.first == found.problem;
    if (!has_above && !has_below) break;
    const bool upward =
        !has_below || (has_above && above->first.second - key.second <
                                        key.second - std::prev(below)->first.second);
    const std::size_t entry = (upward ? above++ : --below)->second;
    if (!same(entry, found, point)) continue;
    Found& known = found_[entry];
    const std::size_t hits = known.hits + found.hits;
    if (rank(found) < rank(known)) {
      known = found;
      std::copy_n(point, width(), &coordinates_[entry * width()]);
    }
    known.hits = hits;
    return;
  }
  by_key_.emplace_hint(place, key, found_.size());
  found_.push_back(found);
  coordinates_.insert(coordinates_.end(), point, point + width());
  if (found_.size() >= 2 * most_) drop_highest();
}

void MinimaSet::merge(const MinimaSet& other) {
  for (std::size_t entry = 0; entry < other.found_.size(); ++entry)
    add(other.found_[entry], &other.coordinates_[entry * width()]);
  dropped_hits_ += other.dropped_hits_;
}

std::vector<std::size_t> MinimaSet::order() const {
  std::vector<std::size_t> entries(found_.size());
  std::iota(entries.begin(), entries.end(), 0);
  std::ranges::sort(entries, {}, [&](std::size_t entry) { return rank(found_[entry]); });
  return entries;
}

void MinimaSet::drop_highest() {
  MinimaSet kept(distinct_, *direction_, most_);
  kept.dropped_hits_ = dropped_hits_;
  for (const std::size_t entry : order()) {
    if (kept.found_.size() < most_) {
      kept.add(found_[entry], &coordinates_[entry * width()]);
    } else {
      kept.dropped_hits_ += found_[entry].hits;
    }
  }
  *this = std::move(kept);
}

std::vector<Minimum> MinimaSet::lowest_first() const {
  std::vector<Minimum> minima;
  for (const std::size_t entry : order()) {
    if (minima.size() == most_) break;
    const double* x = &coordinates_[entry * width()];
    minima.push_back({found_[entry].value,
                      {x, x + direction_->size()},
                      found_[entry].hits,
                      found_[entry].start,
                      found_[entry].kink});
  }
  return minima;
}

std::size_t MinimaSet::unique_hits() const {
  return dropped_hits_ + std::ranges::count(found_, 1U, &Found::hits);
}

void MinimaSet::pack(Packer& packer) const {
  packer(found_);
  packer(coordinates_);
  packer(dropped_hits_);
}

void MinimaSet::merge_packed(Unpacker& unpacker) {
  MinimaSet other(distinct_, *direction_);
  unpacker(other.found_);
  unpacker(other.coordinates_);
  unpacker(other.dropped_hits_);
  merge(other);
}

}  // namespace superlin::detail
