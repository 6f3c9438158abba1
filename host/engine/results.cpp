#include "engine/results.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {

template <class Visit>
void Results::for_each_column(Visit visit) {
  for_each_verdict_column(visit);
  visit(&Results::ill_conditioned), visit(&Results::hessians), visit(&Results::factorisations);
  visit(&Results::magnitude), visit(&Results::observations);
}

void Results::resize(const core::Spec& spec, std::size_t count) {
  n_ = spec.n;
  width_ = width(spec);
  rows_.resize(count * width_);
  for_each_column([&](auto column) { (this->*column).resize(count); });
  std::ranges::fill(value, std::nan(""));
}

void Results::copy_row(std::size_t k, const Results& from, std::size_t at) {
  std::copy_n(&from.rows_[at * width_], width_, &rows_[k * width_]);
  for_each_column([&](auto column) { (this->*column)[k] = (from.*column)[at]; });
}

}  // namespace superlin::detail
