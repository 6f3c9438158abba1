#include "engine/reduced_results.hpp"

#include <algorithm>
#include <bit>

#include "base/thread_pool.hpp"

namespace superlin::detail {

namespace {

/// The rows from `first` to before `end` go to those from `row` on.
template <class Columns>
void unpack_rows(const Columns& from, std::size_t first, std::size_t end, std::size_t n,
                 const core::FitColumns& to, std::size_t row) {
  const auto widen = [&](const auto* source, auto* into, std::size_t width) {
    if (source != nullptr && into != nullptr)
      std::copy(source + first * width, source + end * width, into + row * width);
  };
  widen(from.status, to.status, 1);
  widen(from.kink, to.kink, 1);
  widen(from.parameters, to.parameters, n);
  widen(from.errors, to.errors, n);
  widen(from.rss, to.rss, 1);
  widen(from.dof, to.dof, 1);
  widen(from.iterations, to.iterations, 1);
  if (Columns::entries(n) == n * n) return widen(from.covariance, to.covariance, n * n);
  if (from.covariance == nullptr || to.covariance == nullptr) return;
  const auto* entry = from.covariance + first * Columns::entries(n);
  for (std::size_t k = 0; k < end - first; ++k) {
    double* matrix = to.covariance + (row + k) * n * n;
    for (std::size_t i = 0; i < n; ++i) {
      for (std::size_t j = 0; j <= i; ++j) matrix[i * n + j] = matrix[j * n + i] = *entry++;
    }
  }
}

}  // namespace

void ReducedResults::unpack_fits(std::size_t n, const core::FitColumns& to, std::size_t row) const {
  const std::size_t numbers = 2 * n + 3 + (to.covariance != nullptr ? n * n : 0);
  pool->share(count, numbers * sizeof(double), [&](std::size_t begin, std::size_t end) {
    core::with_packing(packing, [&]<class Columns>(Columns) {
      unpack_rows(std::bit_cast<Columns>(fits), begin, end, n, to, row + begin);
    });
  });
}

}  // namespace superlin::detail
