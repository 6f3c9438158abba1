// What is kept of a run of starts: of a block, of a process's share, or of the whole batch.
#pragma once

#include <array>

#include "run/driver.hpp"
#include "minimize/minima.hpp"

namespace superlin::detail {

class Summary {
 public:
  Summary(const rules::Plan& plan, Distinct distinct, const std::vector<double>& direction)
      : plan_(&plan), minima_(distinct, direction) {}

  void add(const Block& block);
  /// `later` must be of later starts.
  void merge(const Summary& later);
  void pack(Packer& packer) const;
  void merge_packed(Unpacker& unpacker);
  /// Starts that it has not seen count as cancelled.
  void report(std::size_t starts, Result& result) const;

 private:
  struct Totals {
    std::array<std::size_t, static_cast<int>(Status::cancelled)> statuses{};
    Work work;
  };
  /// The record that ranks first so far.
  struct Leader {
    bool prefers_converged;
    std::vector<Real> record{};
    std::size_t start = 0;

    void offer(const Real* other, std::size_t size, std::size_t other_start);
    [[nodiscard]] std::optional<Solution> solution(const rules::Plan& plan) const;
  };
  void add_record(const Real* record, std::size_t start);
  void add_trace(const Block& block);

  const rules::Plan* plan_;
  Totals totals_;
  Leader best_{true}, lowest_{false};
  MinimaSet minima_;
  std::vector<Real> trace_;
};

}  // namespace superlin::detail
