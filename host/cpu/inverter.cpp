#include "cpu/inverter.hpp"

#include "cpu/select.hpp"

namespace superlin::detail {

LaneInverter::LaneInverter(const Batch& batch, std::size_t count)
    : kernels_(kernels_for(batch, count)),
      lanes_(kernels_.width),
      shape_(batch.spec),
      entries_(batch.spec.entries),
      matrices_(lanes_ * entries_),
      work_(lanes_ * (shape_.n + entries_)),
      inverses_(lanes_ * shape_.n * shape_.n),
      roles_(lanes_ * shape_.n),
      is_single_(batch.spec.single) {}

void LaneInverter::set(std::size_t lane, const double* information) {
  const auto matrix = in_lane(matrices_, lane);
#pragma GCC unroll 4
  for (int k = 0; k < entries_; ++k) matrix[k] = information[k];
  all_free_ &= ~(1U << lane);
  if (core::keep_free(shape_, roles(lane).data(), matrix)) all_free_ |= 1U << lane;
}

void LaneInverter::invert() {
  definite_ = kernels_.invert(shape_, is_single_, matrices_.data(), work_.data(), inverses_.data());
}

std::optional<core::Strided<double>> LaneInverter::inverse(std::size_t lane) {
  if ((definite_ >> lane & 1) == 0) return std::nullopt;
  const auto inverse = in_lane(inverses_, lane);
  if ((all_free_ >> lane & 1) == 0) core::mark_roles(shape_.n, roles(lane).data(), inverse);
  return inverse;
}

}  // namespace superlin::detail
