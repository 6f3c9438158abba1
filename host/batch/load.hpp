// Taking new problems from a feed, and writing them into a back end's memory.
#pragma once

#include <optional>

#include "batch/batch.hpp"

namespace superlin::detail {

/// One problem of a block.
struct Ticket {
  Block* block = nullptr;
  std::uint32_t index = 0;

  [[nodiscard]] std::size_t problem() const { return block->first + index; }
  /// Writes its record from its cells, which lie `stride` apart.
  void write_record(const rules::Plan& plan, const Real* cells, std::size_t stride) const {
    const std::size_t size = plan.work;
    Real* record = &block->records[index * size];

#pragma GCC unroll 4
    for (std::size_t k = 0; k < size; ++k) record[k] = cells[k * stride];
  }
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

/// Where one problem is written, with its numbers `stride` apart.
struct Destination {
  /// The cells from plan.mode to the trial's constants.
  Real* cells;
  /// A fit's usable points, each as the program's columns.
  Real* points;
  std::size_t stride;
  /// How many usable points the fit that was here before had, if its points are still here.
  std::size_t earlier_points = 0;
};

/// Both return the number of usable points. `has_shared` says that `out` still holds what all fits
/// share.
std::size_t load_points(const Points& points, std::size_t fit, Real* out, std::size_t stride,
                        bool has_shared);
std::size_t load(const Job& job, const Ticket& ticket, const Destination& to);

}  // namespace superlin::detail
