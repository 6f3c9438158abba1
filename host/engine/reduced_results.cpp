#include "engine/reduced_results.hpp"

#include <algorithm>
#include <bit>

namespace superlin::detail {

void ReducedResults::unpack_fits(std::size_t n, const core::FitColumns& to, std::size_t row) const {
  const auto widen = [&](const auto* from, auto* into, std::size_t width) {
    if (from != nullptr && into != nullptr) std::copy_n(from, count * width, into + row * width);
  };
  core::with_packing(packing, [&]<class Columns>(Columns) {
    const auto from = std::bit_cast<Columns>(fits);
    widen(from.status, to.status, 1);
    widen(from.kink, to.kink, 1);
    widen(from.parameters, to.parameters, n);
    widen(from.errors, to.errors, n);
    widen(from.rss, to.rss, 1);
    widen(from.dof, to.dof, 1);
    widen(from.iterations, to.iterations, 1);
    if (packing == core::Packing::none) return widen(from.covariance, to.covariance, n * n);
    const auto* entry = from.covariance;
    for (std::size_t k = 0; k < count && entry != nullptr && to.covariance != nullptr; ++k) {
      double* matrix = to.covariance + (row + k) * n * n;
      for (std::size_t i = 0; i < n; ++i) {
        for (std::size_t j = 0; j <= i; ++j) matrix[i * n + j] = matrix[j * n + i] = *entry++;
      }
    }
  });
}

}  // namespace superlin::detail
