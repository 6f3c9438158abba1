// Which fits have one value of a parameter together: all of them, or those of each group.
#pragma once

#include "graph/function.hpp"
#include "program/program.hpp"

namespace superlin::detail {

/// An entry of FitOptions::shared. `within` names a covariate, and is empty for all fits.
struct SharedEntry {
  std::size_t parameter;
  std::string within;
};
std::vector<SharedEntry> shared_entries(const Function& model, const FitOptions& options);
/// The numbers of the parameters that are shared, by all fits or within groups.
std::vector<std::size_t> shared_parameters(const Function& model, const FitOptions& options);
bool has_groups(const Function& model, const FitOptions& options);

/// A shared value is that of one parameter in one group. Their order keeps the envelope of their
/// matrix small: where groups nest it has a few entries for each value, and no factor fills it in.
class ParameterMap {
 public:
  ParameterMap(const Function& model, const FitOptions& options, std::size_t fits);
  /// All fits have one value of each of these.
  explicit ParameterMap(std::vector<std::size_t> shared);

  [[nodiscard]] bool has_groups() const { return !values_.empty(); }
  [[nodiscard]] std::size_t size() const { return places_.size(); }
  /// The value that the fit has for the parameter `shared[s]`, and that s for a value.
  [[nodiscard]] std::size_t value_of(std::size_t fit, std::size_t s) const {
    return has_groups() ? values_[fit * shared.size() + s] : s;
  }
  [[nodiscard]] std::size_t place_of(std::size_t value) const { return places_[value]; }
  [[nodiscard]] bool is_grouped(std::size_t s) const { return is_grouped_[s] != 0; }

  /// Between a fit's whole square of its shared parameters, and the entries of the envelope.
  void add_block(std::size_t fit, const double* block, double* entries) const;
  void read_block(std::size_t fit, const double* entries, double* block) const;

  std::vector<std::size_t> shared;
  /// Only with groups.
  Envelope envelope;

 private:
  void order_values(std::size_t fits, const std::vector<std::size_t>& counts);
  /// Each row's first column, once value v has become number `numbers[v]`.
  [[nodiscard]] std::vector<int> first_columns(const std::vector<std::size_t>& numbers) const;

  std::vector<std::size_t> values_, places_;
  std::vector<char> is_grouped_;
};

}  // namespace superlin::detail
