// Taking the part that some orthonormal columns explain out of a curve.
#pragma once

#include <cstddef>

namespace superlin::detail {

/// Each array but the curve is aligned for any vector, and has `stride` numbers for its `points`.
/// That is a multiple of kMostLanes, and the numbers past the points are 0.
struct OrthonormalColumns {
  std::size_t points, stride;
  /// The curve y is first made weights * y - offsets.
  const double *weights, *offsets;
  /// So many columns, one after another. The first `removed` are taken out of the curve.
  const double* columns;
  int count, removed;
};

/// `products` gets those of the curve with the columns, and then the sum of the squares of `rest`,
/// which is what is left of the curve.
using Project = void (*)(const OrthonormalColumns& onto, const double* y, double* rest,
                         double* products);

}  // namespace superlin::detail
