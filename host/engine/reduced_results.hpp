// What an engine hands back when it sums up a range of a batch by itself.
#pragma once

#include <span>
#include <vector>

#include "core/batch/errors.hpp"
#include "core/batch/outcome.hpp"

namespace superlin::detail {

class ThreadPool;

/// What the reader of a batch wants to know of it.
struct Wanted {
  /// Minimising: every start's result; minima told apart by value, or else along this direction.
  bool starts = false;
  bool by_value = false;
  std::span<const double> direction{};
  /// Fitting.
  bool absolute_sigma = false;
  bool covariance = false;
  bool errors = true;
  /// The value at which each start ended, for counting hits.
  bool hits = false;
  /// Where set, the real columns of all fits go here, in a device's memory.
  core::FitColumns on_device{};
  /// Where set, a device checks each fit by integrating its ODEs at this tolerance. The fits that
  /// this confirms get a 1 here, and that integration's rss.
  double check_tolerance = 0;
  unsigned char* is_confirmed = nullptr;
};

/// Its rows are starts, or fits. Its memory is the engine's, and lasts only through the call.
struct ReducedResults {
  std::size_t first = 0, count = 0;
  /// Counted from `first`. Columns that are not wanted on the host are null.
  core::StartColumns starts{};
  /// To be read through unpack_fits().
  core::FitColumns fits{};
  core::Packing packing = core::Packing::none;
  /// Of each start of the fits, where hits are wanted. It is NaN for a start with no value.
  double* start_values = nullptr;
  /// By fit, or null where none was checked.
  unsigned char* is_confirmed = nullptr;
  /// Whether they were solved in float, and confirmed in double.
  bool is_rough = false;
  core::Totals totals{};
  /// By start: a result for each minimum, and the lowest that did not converge. A minimum may be
  /// listed more than once.
  std::vector<const core::Record*> findings{};
  std::span<const double> trace{};
  /// The rows that need the CPU's recovery, in order. Here they count as cancelled.
  std::span<const unsigned> deferred{};
  /// The threads that unpack it.
  ThreadPool* pool = nullptr;

  /// Into those of the columns that are not null, from their row `row` on. A fit has n parameters.
  void unpack_fits(std::size_t n, const core::FitColumns& to, std::size_t row) const;
};

}  // namespace superlin::detail
