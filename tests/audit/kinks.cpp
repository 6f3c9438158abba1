// Kinks that bend either way, under linear constraints. An answer is checked by short moves along
// every kink and constraint, along their intersections, and away from them all.
#include <fmt/ranges.h>

#include <Eigen/QR>

#include "audit/audit.hpp"

namespace superlin::audit {
namespace {

constexpr int kKinks = 3, kPlanes = kKinks + 2;

/// The constants are each plane's normal, offset and weight, and then the centre of a bowl. The
/// last two planes are the constraints.
template <class T>
T height(const T* x, const T* c, int n, int plane) {
  T sum = c[plane * (n + 2) + n];
  for (int i = 0; i < n; ++i) sum += c[plane * (n + 2) + i] * x[i];
  return sum;
}

template <class T>
T creased_bowl(const T* x, const T* c, int n) {
  using std::abs, std::max;
  T sum = 0;
  for (int i = 0; i < n; ++i)
    sum += (x[i] - c[kPlanes * (n + 2) + i]) * (x[i] - c[kPlanes * (n + 2) + i]);
  for (int k = 0; k < kKinks; ++k)
    sum +=
        c[k * (n + 2) + n + 1] * (k == 0 ? max(height(x, c, n, k), T(0)) : abs(height(x, c, n, k)));
  return sum;
}

bool has_way_down(const Column& x, const Column& c, bool has_equality, Draw& draw) {
  constexpr Wide kMove = 1e-4, kFall = 1e-9;
  const int n = static_cast<int>(x.size());
  const Wide value = creased_bowl(x.data(), c.data(), n);
  const auto miss = [&](const Column& at, int plane) {
    const Wide own = height(at.data(), c.data(), n, plane);
    return has_equality && plane == kPlanes - 1 ? std::abs(own) : std::max<Wide>(own, 0);
  };
  for (int planes = 0; planes < 1 << kPlanes; ++planes) {
    Matrix normals = Matrix::Zero(n, kPlanes);
    for (int k = 0; k < kPlanes; ++k) {
      if ((planes >> k & 1) != 0) normals.col(k) = c.segment(k * (n + 2), n);
    }
    const auto qr = normals.fullPivHouseholderQr();
    const Matrix along = Matrix(qr.matrixQ()).rightCols(n - qr.rank());
    for (int trial = 0; trial < 6 * along.cols(); ++trial) {
      const Column way = along * Column::NullaryExpr(along.cols(), [&] { return draw.normal(); });
      const Column moved = x + kMove * way.normalized();
      // A minimum may lie just beside a concave kink, so the way must fall from its beginning.
      const Column nearer = x + (moved - x) / 100;
      if (miss(moved, kKinks) <= miss(x, kKinks) + 1e-15 &&
          miss(moved, kKinks + 1) <= miss(x, kKinks + 1) + 1e-15 &&
          creased_bowl(moved.data(), c.data(), n) < value - 10 * kFall &&
          creased_bowl(nearer.data(), c.data(), n) < value - kFall)
        return true;
    }
  }
  return false;
}

// Many planes pass through the start, which is 0, and the bowl's centre is often there too.
void audit_family(int n, bool has_equality, std::size_t batch, Draw& draw, Tally& tally) {
  const std::size_t width = kPlanes * (n + 2) + n;
  const Objective bowl(n, width, [&](const Symbols& x, const Symbols& c) {
    return creased_bowl(x.data(), c.data(), n);
  });
  const Objective f = bowl.subject_to([&](const Symbols& x, const Symbols& c) {
    const Expr last = height(x.data(), c.data(), n, kKinks + 1);
    return Conditions(
        {height(x.data(), c.data(), n, kKinks) <= 0, has_equality ? last == 0 : last <= 0});
  });
  std::vector<double> constants, starts;
  for (std::size_t k = 0; k < batch; ++k) {
    for (int plane = 0; plane < kPlanes; ++plane) {
      for (int i = 0; i < n; ++i) constants.push_back(draw.normal());
      constants.push_back(draw.chance(0.6) ? 0
                          : plane < kKinks ? draw.normal()
                                           : -draw.between(0, 1));
      constants.push_back(draw.between(-1.5, 3));
    }
    const double centre = draw.chance(0.3) ? 0 : 1, start = draw.chance(0.3) ? 0 : 2;
    for (int i = 0; i < n; ++i)
      constants.push_back(centre * draw.normal()), starts.push_back(start * draw.normal());
  }
  const Solutions found =
      solve(f, constants, {.points = starts}, {.solver = {.device = audited_device}});
  for (std::size_t k = 0; k < batch; ++k) {
    const auto wide = [&](const std::vector<double>& all, std::size_t size) {
      return Column(
          Eigen::VectorXd::Map(&all[k * size], static_cast<Eigen::Index>(size)).cast<Wide>());
    };
    const bool right = found.status[k] == Status::converged && found.violation[k] < 1e-7 &&
                       !has_way_down(wide(found.x, n), wide(constants, width), has_equality, draw);
    tally.count(found.status[k], right,
                right ? ""
                      : fmt::format("{} at {} from {} with {}", name(found.status[k]),
                                    std::span(found.x).subspan(k * n, n),
                                    std::span(starts).subspan(k * n, n),
                                    std::span(constants).subspan(k * width, width)));
  }
}

}  // namespace

void audit_constrained_kinks(std::size_t problems, Draw& draw, Tallies& tallies) {
  for (int n = 2; n <= (is_thinned() ? 2 : 4); ++n) {
    for (const bool has_equality : {false, true})
      audit_family(n, has_equality, problems / 6 + 1, draw, tallies["kinks under constraints"]);
  }
}

}  // namespace superlin::audit
