// From the results of a batch of fits to each fit's parameters, errors and status.
#pragma once

#include <mutex>

#include "base/communicator.hpp"
#include "engine/dispatch/driver.hpp"
#include "engine/dispatch/open.hpp"
#include "engine/engine.hpp"
#include "fit/device_columns.hpp"
#include "fit/hits.hpp"
#include "inference/errors.hpp"

namespace superlin::detail {

class FitCollector final : public Client {
 public:
  /// Of the fits from `first` to before `end`.
  FitCollector(const Batch& batch, std::size_t first, std::size_t end,
               std::optional<DeviceColumns> on_device);

  /// May be called from several threads.
  void collect(Block& block) override;
  void collect(const ReducedResults& reduced) override;
  FitResult take();

 private:
  struct Winner {
    const Results* results;
    std::size_t index;
    std::size_t fit;
  };
  bool is_best_yet(const Results& results, std::size_t k, std::size_t problem, std::size_t fit);
  void count_hit(std::size_t fit, double value, std::size_t points);
  void blank_cancelled();
  void store(std::span<const Winner> all);
  /// Stores its solution, unless it is not regular.
  bool add_regular(const Winner& winner, RegularFits& fits);
  bool store_solution(const Winner& winner, core::Role* roles);
  void store_errors(const Winner& winner, Inverter& inverter, std::size_t lane,
                    std::optional<Factor>& factor);

  const Batch& batch_;
  std::size_t n_, first_;
  std::optional<DeviceColumns> on_device_;
  std::vector<std::size_t> rows_on_host_;
  /// Where a single fit stood when it was cancelled.
  std::vector<double> unfinished_point_;
  std::mutex mutex_;
  FitResult result_;
  core::FitColumns columns_;
  std::optional<ErrorStore> errors_;
  /// With several starts for each fit: its lowest cost so far, and the problem that had it.
  std::vector<std::pair<double, std::size_t>> best_;
  /// By fit, where they are wanted.
  std::vector<Hits> hits_;
};

void pack(FitResult& result, Packer& packer);
/// Appends another process's fits.
void merge_packed(FitResult& result, Unpacker& unpacker);
/// Makes a row for each entry of `is_solved`. Those that are 0 get that status, and no numbers.
void insert_unsolved(FitResult& result, std::span<const std::uint8_t> is_solved, Status status);
void count_statuses(FitResult& result);

}  // namespace superlin::detail
