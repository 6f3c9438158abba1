// Ordering variables so that a sparse matrix has a narrow envelope.
#pragma once

#include <span>
#include <vector>

namespace superlin::detail {

/// Which variables each term has, and which terms each variable is in.
class Coupling {
 public:
  explicit Coupling(std::size_t variables) : terms_of_(variables) {}

  void add(std::span<const int> term);
  /// The variable that comes at each place. Empty unless that halves the envelope.
  [[nodiscard]] std::vector<int> better_order() const;

 private:
  /// The entries of the envelope, where variable `order[k]` comes k-th.
  [[nodiscard]] double entries(const std::vector<int>& order) const;
  /// Breadth first through each connected part, from the first of its variables among `roots`.
  [[nodiscard]] std::vector<int> spread(const std::vector<int>& roots) const;

  std::vector<std::vector<int>> terms_;
  std::vector<std::vector<std::size_t>> terms_of_;
};

}  // namespace superlin::detail
