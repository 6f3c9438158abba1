// A batch's resident kernels, loaded, with all on the device that its problems share.
#pragma once

#include "cuda/resident/design.hpp"
#include "cuda/runtime/local_memory.hpp"

namespace superlin::gpu {

class Resident {
 public:
  /// The places of one launch may take one of `shares` parts of the free memory.
  Resident(const detail::Batch& batch, const DeviceFacts& device, Design given, std::size_t shares);

  const detail::Batch& batch;
  Design design;
  std::shared_ptr<const Generated> terms;
  std::shared_ptr<const Kernels> kernels;
  /// With all that is the same for every launch.
  Arguments arguments{};

 private:
  void lay_out_common(Arena& arena);

  std::optional<LocalMemory> stacks_;
  Arena common_;
};

}  // namespace superlin::gpu
