#include "cuda/library/evaluation.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "cuda/library/evaluate_arguments.hpp"

namespace superlin::gpu {
namespace {

/// Few problems would leave the device idle, so each then shares its rows among a warp.
int lanes_for(const detail::Batch& batch, const DeviceFacts& device) {
  std::size_t rows = batch.most_observations;
  for (const detail::Loop& loop : batch.program().loops)
    rows = std::max<std::size_t>(rows, loop.rows);
  return rows >= kWarpSize && batch.problems < std::size_t{128} * device.multiprocessors ? kWarpSize
                                                                                         : 1;
}

std::shared_ptr<const Generated> terms_for(const detail::Batch& batch, int lanes) {
  return generated_terms(*batch.prepared, lanes > 1 ? Worker::warp : Worker::thread);
}

}  // namespace

std::string evaluation_source(const Generated& terms, int lanes) {
  return fmt::format("{}constexpr int kLanes = {};\n#include \"cuda/library/evaluate.cuh\"\n",
                     terms.source, lanes);
}

std::shared_ptr<const KernelSource> Evaluation::kernel_source(const detail::Batch& batch,
                                                              const DeviceFacts& device) {
  const int lanes = lanes_for(batch, device);
  const auto terms = terms_for(batch, lanes);
  return batch.prepared->compiled.get<KernelSource>(
      fmt::format("evaluate {} {}", device.architecture, lanes), [&] {
        return std::make_shared<KernelSource>(evaluation_source(*terms, lanes),
                                              device.architecture);
      });
}

Evaluation::Evaluation(const detail::Batch& batch, const DeviceFacts& device, const Stream& stream)
    : lanes_(lanes_for(batch, device)),
      terms_(terms_for(batch, lanes_)),
      kernels_(kernel_source(batch, device)->load()),
      stacks_(device, *kernels_, {"evaluate"}),
      cells_(stream.copy_of(terms_->cells)),
      constants_(stream.copy_of(terms_->constants)),
      outputs_(batch.program().outputs) {}

void Evaluation::run(const Chunk& chunk, const double* observations) const {
  clear_outputs(chunk, outputs_);
  kernels_->launch(
      "evaluate", {blocks_for(1LL * lanes_ * chunk.count)}, chunk.stream,
      EvaluateArguments{chunk.cells + chunk.layout.trial * chunk.stride, chunk.stride, chunk.active,
                        chunk.count, cells_.get(), constants_.get(), observations,
                        chunk.cells + chunk.layout.observations * chunk.stride});
}

}  // namespace superlin::gpu
