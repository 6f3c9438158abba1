// What is kept of a run of starts: of a block, of a process's share, or of the whole batch.
#pragma once

#include <array>
#include <cmath>

#include "minimize/minima.hpp"
#include "run/driver.hpp"

namespace superlin::detail {

class Summary {
 public:
  Summary(const core::Spec& spec, Distinct distinct, const std::vector<double>& direction)
      : spec_(&spec), minima_(distinct, direction) {}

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
  /// The result that ranks first so far.
  struct Leader {
    struct Facts {
      double value = HUGE_VAL, value_radius = 0;
      std::size_t start = 0, iterations = 0;
      Status status = Status::cancelled;
      bool kink = false;
    };
    bool prefers_converged;
    Facts facts{};
    std::vector<double> x{};

    void offer(const Facts& other, std::span<const double> other_x);
    [[nodiscard]] std::optional<Solution> solution() const;
  };
  void add_result(const Results& results, std::size_t k, std::size_t start);
  void add_trace(const Block& block);

  const core::Spec* spec_;
  Totals totals_;
  Leader best_{true}, lowest_{false};
  MinimaSet minima_;
  std::vector<double> trace_;
};

}  // namespace superlin::detail
