#include "batch/results.hpp"

#include <algorithm>
#include <tuple>

namespace superlin::detail {

template <class Visit>
void Results::for_each_column(Visit visit) {
  using R = Results;
  std::apply([&](auto... column) { (visit(column), ...); },
             std::tuple(&R::status, &R::on_kink, &R::ill_conditioned, &R::iterations, &R::hessians,
                        &R::factorisations, &R::value, &R::magnitude, &R::gradient_norm,
                        &R::value_radius, &R::gradients, &R::observations));
}

void Results::resize(const core::Spec& spec, std::size_t count) {
  n_ = spec.n;
  width_ = width(spec);
  rows_.resize(count * width_);
  for_each_column([&](auto column) { (this->*column).resize(count); });
}

void Results::copy_row(std::size_t k, const Results& from) {
  std::copy_n(&from.rows_[k * width_], width_, &rows_[k * width_]);
  for_each_column([&](auto column) { (this->*column)[k] = (from.*column)[k]; });
}

}  // namespace superlin::detail
