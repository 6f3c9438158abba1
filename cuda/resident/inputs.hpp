// Laying out what a model's terms read on a device, for the solver's kernels and the sampler's.
#pragma once

#include "cuda/resident/design.hpp"

namespace superlin::gpu {

/// The array's elements from `begin` to before `end`, at the address that element 0 would have. An
/// array that is on the device already stays where it is.
template <class T>
const T* place_part(Arena& arena, const detail::Batch& batch, const T* all, std::size_t begin,
                    std::size_t end) {
  if (const void* there = batch.mirrors.on_device(all)) return static_cast<const T*>(there);
  const auto part = reinterpret_cast<std::uintptr_t>(arena.copy_kept(all + begin, end - begin));
  // NOLINTNEXTLINE(performance-no-int-to-ptr): the result may lie outside the array.
  return reinterpret_cast<const T*>(part - begin * sizeof(T));
}

/// What all problems share.
void lay_out_common_data(Arena& arena, const detail::Batch& batch, const Design& design,
                         const Generated& terms, Arguments& a);
/// The observations of these rows.
void lay_out_data(Arena& arena, const detail::Batch& batch, const Design& design,
                  detail::RowRange rows, Arguments& a);
/// Those, with the rows' own starts, bounds and constants.
void lay_out_rows(Arena& arena, const detail::Batch& batch, const Design& design,
                  detail::RowRange rows, Arguments& a);

}  // namespace superlin::gpu
