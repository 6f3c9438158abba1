#include "cuda/resident/engine.hpp"

#include <algorithm>

#include "cuda/resident/chunk.hpp"
#include "cuda/resident/inputs.hpp"

namespace superlin::gpu {
namespace {

/// A chunk's pinned memory, its memory on the device, and its problems.
constexpr std::size_t kMostCopiedBytes = 48 << 20, kMostWorkBytes = 256 << 20,
                      kMostProblems = 1 << 20;
/// A batch is cut into this many, so that copies overlap kernels, if each then fills the device.
constexpr std::size_t kFewestChunks = 4, kProblemsPerPlace = 4;
/// The places of each of the two chunks may take one of so many parts of the free memory.
constexpr std::size_t kPartsOfTheMemory = 4;

class ResidentEngine final : public detail::Engine {
 public:
  ResidentEngine(const detail::Batch& batch, const DeviceFacts& device, const Design& design)
      : scope_(device.number),
        batch_(batch),
        resident_(batch, device, design, kPartsOfTheMemory),
        chunks_{ResidentChunk(resident_), ResidentChunk(resident_)} {
    const Stream stream;
    resident_.kernels->launch("draw", {}, stream, resident_.arguments);
    stream.wait();
    most_rows_ = planned_rows();
  }

  void run(const detail::Job& job) override {
    detail::RangeFeed& feed = *job.ranges;
    for (bool busy = true; busy;) {
      busy = false;
      for (ResidentChunk& chunk : chunks_) {
        const bool goes_on = job.go_on();
        if (!chunk.is_idle()) chunk.attend(feed, goes_on);
        if (chunk.is_idle() && goes_on) begin(chunk, feed);
        busy = busy || !chunk.is_idle();
      }
    }
  }

 private:
  [[nodiscard]] std::size_t planned_rows() const {
    const Design& design = resident_.design;
    const std::size_t n = batch_.spec.n, group = batch_.group(), rows = batch_.problems / group;
    const std::size_t output = sizeof(double) * (batch_.spec.fit        ? n * (n + 2) + 3
                                                 : batch_.wanted.starts ? n + 3
                                                                        : 1);
    const std::size_t work = group * (2 * design.record_bytes + sizeof(double) * (n + 4)) +
                             sizeof(double) * design.inversion_cells;
    const std::size_t filling =
        kProblemsPerPlace * design.most_blocks * design.places_per_block / group;
    return std::max<std::size_t>(
        1, std::min({kMostCopiedBytes / output, kMostWorkBytes / work, kMostProblems / group,
                     std::max(filling, (rows + kFewestChunks - 1) / kFewestChunks)}));
  }

  [[nodiscard]] std::size_t input_bytes(detail::RowRange rows) const {
    const detail::Observations& observations = batch_.observations;
    std::size_t point_bytes = 0;
    for (const core::Column& column : read_columns(batch_))
      point_bytes += column.is_common ? 0 : column.element_bytes();
    const auto& stages = resident_.design.stages;
    return (stages ? stages->input_bytes(rows) : 0) +
           point_bytes * (observations.begin(rows.end) - observations.begin(rows.first)) +
           sizeof(double) * rows.size() *
               (batch_.starts.given.stride + batch_.constants.stride + batch_.lower.stride +
                batch_.upper.stride);
  }

  void begin(ResidentChunk& chunk, detail::RangeFeed& feed) {
    const std::size_t rows_that_fitted = most_rows_;
    for (std::size_t most = most_rows_; &chunk != starved_;) {
      const detail::RowRange rows = feed.take_rows(most);
      if (rows.size() == 0) return;
      if (const std::size_t bytes = input_bytes(rows);
          rows.size() > 1 && bytes > kMostCopiedBytes) {
        feed.put_back(rows);
        most = std::max<std::size_t>(rows.size() * kMostCopiedBytes / bytes, 1);
        continue;
      }
      try {
        return chunk.begin(rows, feed.pool());
      } catch (const OutOfMemory&) {
        if (!chunk.is_idle() ||
            (rows.size() == 1 && std::ranges::all_of(chunks_, &ResidentChunk::is_idle)))
          throw;
        feed.put_back(rows);
        chunk.release_memory();
        most = most_rows_ = rows.size() / 2;
        if (most_rows_ > 0) continue;
        // The other chunk has taken all the memory, and so takes all the work.
        most_rows_ = rows_that_fitted;
        starved_ = &chunk;
        return;
      }
    }
  }

  DeviceScope scope_;
  const detail::Batch& batch_;
  Resident resident_;
  std::array<ResidentChunk, 2> chunks_;
  const ResidentChunk* starved_ = nullptr;
  std::size_t most_rows_ = 0;
};

}  // namespace

std::unique_ptr<detail::Engine> make_resident_engine(const detail::Batch& batch,
                                                     const DeviceFacts& device,
                                                     const Design& design) {
  return std::make_unique<ResidentEngine>(batch, device, design);
}

}  // namespace superlin::gpu
