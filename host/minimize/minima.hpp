// The distinct minima among many results, in O(log N) for each.
#pragma once

#include <map>
#include <vector>

#include "base/communicator.hpp"
#include "superlin/minimize.hpp"

namespace superlin::detail {

/// Two results are the same where each coordinate (or the value) agrees within the uncertainty
/// that the solver left in it. They are kept sorted along one oblique direction, so that a match
/// is among the nearest few.
class MinimaSet {
 public:
  static constexpr std::size_t kMostListed = 100'000, kMostFromHops = 1000;

  struct Found {
    double value;
    double value_radius;
    std::size_t start;
    std::size_t hits;
    bool kink;
    /// Starts with other constants solve another problem, and have another number here.
    std::size_t problem = 0;
  };

  /// `direction` must outlive the set, which lists the lowest `most`.
  MinimaSet(Distinct distinct, const std::vector<double>& direction, std::size_t most = kMostListed)
      : distinct_(distinct), direction_(&direction), most_(most) {}

  /// `point` is x, and then the radius of each coordinate.
  void add(const Found& found, const double* point);
  void merge(const MinimaSet& other);
  [[nodiscard]] std::vector<Minimum> lowest_first() const;
  /// Good and Turing: the next start is as likely to be new as a past one was to be unique.
  [[nodiscard]] std::size_t unique_hits() const;

  void pack(Packer& packer) const;
  void merge_packed(Unpacker& unpacker);

 private:
  [[nodiscard]] std::size_t width() const { return 2 * direction_->size(); }
  [[nodiscard]] bool same(std::size_t entry, const Found& found, const double* point) const;
  [[nodiscard]] std::vector<std::size_t> order() const;
  void drop_highest();

  Distinct distinct_;
  const std::vector<double>* direction_;
  std::size_t most_;
  std::vector<Found> found_;
  std::vector<double> coordinates_;
  std::multimap<std::pair<std::size_t, double>, std::size_t> by_key_;
  std::size_t dropped_hits_ = 0;
};

}  // namespace superlin::detail
