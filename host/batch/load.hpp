// Taking new problems from a feed, and writing them into an engine's memory.
#pragma once

#include <optional>

#include "batch/engine.hpp"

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

/// Where one problem is written, with its numbers `stride` apart. Each lane gets its own copy of a
/// common predictor, as one copy for all lanes is no faster.
struct Destination {
  /// The cells from Layout::fresh to the trial's constants.
  double* cells;
  /// A fit's usable points, each as the program's columns.
  double* observations;
  std::size_t stride;
  /// How many usable points the fit that was here before had, if its points are still here.
  std::size_t earlier_observations = 0;
  /// In place of `observations`, for code that runs in float.
  float* in_float = nullptr;
};

/// Both return the number of usable points. `has_common` says that `out` still holds what all fits
/// share.
template <class Real>
std::size_t load_observations(const Observations& points, std::size_t fit, Real* out,
                              std::size_t stride, bool has_common);
/// A short fit repeats its first point with precision 0, which adds exactly nothing. This brings
/// its `filled` rows up to `rows`.
template <class Real>
void pad_observations(Real* first, std::size_t stride, std::size_t columns, std::size_t& filled,
                      std::size_t rows);
/// All but the points.
void load_cells(const Batch& batch, const Ticket& ticket, std::size_t points, double* cells,
                std::size_t stride);
std::size_t load(const Batch& batch, const Ticket& ticket, const Destination& to);

}  // namespace superlin::detail
