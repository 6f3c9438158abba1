// How a batch is laid onto the resident kernels, and their source.
#pragma once

#include <optional>

#include "cuda/resident/stages/stages.hpp"
#include "cuda/runtime/generate.hpp"
#include "cuda/runtime/kernels.hpp"
#include "engine/batch.hpp"

namespace superlin::gpu {

inline constexpr int kMostThreadVariables = 8, kMostWarpVariables = 64;

struct Design {
  /// Nothing where the batch needs the library path.
  static std::optional<Design> of(const detail::Batch& batch, const DeviceFacts& device,
                                  bool allows_warps = true);

  bool by_warps = false;
  /// Whether a thread keeps its problem in registers.
  bool in_registers = false;
  std::optional<DeviceStages> stages;
  /// Where it is set, the solves evaluate this program in float in place of the loop over the
  /// points, and one evaluation in double confirms each.
  std::shared_ptr<const detail::Prepared> rough;
  /// The rounds of one launch.
  int rounds = 0;
  core::Packing packing = core::Packing::none;
  /// A slice ends by the clock too, since no count of operations knows every card and function.
  unsigned nanoseconds = slice_nanoseconds();
  /// A block has a place for each thread, or one for its warp.
  unsigned places_per_block = 0;
  unsigned most_blocks = 0;
  /// Of a problem's cells, of a place that is parked, and of a result.
  std::size_t cell_bytes = 0, place_bytes = 0, record_bytes = 0;
  /// For each fit, where its errors are not computed in registers.
  std::size_t inversion_cells = 0;
  /// The shared memory that a warp's block has beside its place.
  std::size_t spare_shared_bytes = 0;

  [[nodiscard]] Worker worker() const {
    return by_warps ? Worker::warp : in_registers ? Worker::thread_in_registers : Worker::thread;
  }
  [[nodiscard]] std::shared_ptr<const Generated> terms(const detail::Batch& batch) const;
  /// Leaves as many blocks as the places of one chunk have room for in so many bytes.
  void fit_into(std::size_t bytes);
  /// How many of the terms' cells a warp keeps in shared memory: all or none.
  [[nodiscard]] std::size_t staged_cells(const Generated& terms) const;
  [[nodiscard]] Grid grid(std::size_t problems, const Generated& terms) const;
  /// Defines `Fixed`. With the program, it decides the whole source.
  [[nodiscard]] std::string constants(const detail::Batch& batch, const Generated& terms) const;
  /// All but the kernels.
  [[nodiscard]] std::string model_source(const detail::Batch& batch, const Generated& terms) const;
  [[nodiscard]] std::string source(const detail::Batch& batch, const Generated& terms) const;
  /// That source, kept with the batch's program.
  [[nodiscard]] std::shared_ptr<const KernelSource> kernel_source(const detail::Batch& batch,
                                                                  const DeviceFacts& device) const;
};

/// A fit's columns but those that stages fill, and then its sigma if it has one.
std::vector<core::Column> read_columns(const detail::Batch& batch);

}  // namespace superlin::gpu
