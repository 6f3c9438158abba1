// The interior-point method on lanes. It is compiled once for each instruction set.
#include "cpu/lanes.hpp"

#include "cpu/interior/binding.hpp"
#include "cpu/math/lane_math.hpp"

superlin::detail::InteriorKernel superlin::detail::SUPERLIN_JOINED(SUPERLIN_ISA, interior_kernel)(
    [[maybe_unused]] bool is_narrow) {
  using namespace SUPERLIN_LANES;
#ifdef __AVX2__
  if (is_narrow) return InteriorBinding<Vector, Math<Vector>>::solve;
#endif
  return InteriorBinding<Pair, Math<Pair>>::solve;
}
