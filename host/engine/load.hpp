// Taking new problems from a feed, and writing them into an engine's memory.
#pragma once

#include <optional>

#include "engine/engine.hpp"

namespace superlin::detail {

/// One problem of a block.
struct Ticket {
  Block* block = nullptr;
  std::uint32_t index = 0;

  [[nodiscard]] std::size_t problem() const { return block->first + index; }
  void hand_in(Feed& feed) const {
    if (--block->unfinished == 0) feed.finish(*block);
  }
};

/// Goes through the pending problems of one block after another.
class Intake {
 public:
  /// Nothing where the feed has no block now.
  std::optional<Ticket> next(Feed& feed) {
    if (open_ == nullptr && (open_ = feed.take()) == nullptr) return std::nullopt;
    const Ticket ticket{open_, open_->pending[next_++]};
    if (next_ == open_->pending.size()) *this = {};
    return ticket;
  }

 private:
  Block* open_ = nullptr;
  std::size_t next_ = 0;
};

/// Writes one column of a fit's points, whose last is the precision. False where it has a gap.
template <class Real>
bool load_column(const Observations& points, std::size_t column, std::size_t fit, Real* out,
                 std::size_t stride);
/// Writes a fit's usable points, with their numbers `stride` apart, and returns how many there are.
/// `has_common` says that `out` still holds what all fits share. Each lane gets its own copy of
/// that, as one copy for all lanes is no faster. The last `unread` predictors are left as they are.
template <class Real>
std::size_t load_observations(const Observations& points, std::size_t fit, Real* out,
                              std::size_t stride, bool has_common, std::size_t unread = 0);
/// A short fit repeats its first point with precision 0, which adds exactly nothing. This brings
/// its `filled` rows up to `rows`.
template <class Real>
void pad_observations(Real* first, std::size_t stride, std::size_t columns, std::size_t& filled,
                      std::size_t rows);
/// All but the points: the cells from Layout::fresh to the trial's constants.
template <class Real>
void load_cells(const Batch& batch, const Ticket& ticket, std::size_t points,
                core::Strided<Real> cells);

}  // namespace superlin::detail
