#include "cuda/library/evaluation.hpp"

#include <algorithm>

#include "cuda/runtime/compiler.hpp"
#include "cuda/runtime/generate.hpp"

namespace superlin::gpu {

/// Kept with the objective. A library belongs to no one device.
struct Evaluation::Loaded {
  Loaded(const detail::Program& program, int architecture)
      : generated(generate(program)), image(compile_cached(generated.source, architecture)) {
    cudaLibrary_t handle = nullptr;
    SUPERLIN_CHECK(
        cudaLibraryLoadData(&handle, image.c_str(), nullptr, nullptr, 0, nullptr, nullptr, 0));
    library.reset(handle);
    SUPERLIN_CHECK(cudaLibraryGetKernel(&kernel, handle, "evaluate"));
  }

  Generated generated;
  std::string image;
  Owned<cudaLibrary_t, cudaLibraryUnload> library;
  cudaKernel_t kernel = nullptr;
};

Evaluation::Evaluation(const detail::Batch& batch, int architecture, int multiprocessors,
                       const Stream& stream)
    : loaded_(batch.prepared->compiled.get<Loaded>(
          "sm_" + std::to_string(architecture),
          [&] { return std::make_shared<Loaded>(batch.program(), architecture); })),
      cells_(stream.copy_of(loaded_->generated.cells)),
      constants_(stream.copy_of(loaded_->generated.constants)),
      outputs_(batch.program().outputs),
      most_rows_(static_cast<long long>(batch.most_observations)),
      threads_to_fill_(512LL * multiprocessors) {
  for (const detail::Loop& loop : batch.program().loops)
    most_rows_ = std::max<long long>(most_rows_, loop.rows);
}

void Evaluation::run(const Chunk& chunk, const double* points) const {
  // Few problems would leave the device idle, so their rows are shared out, several to a thread.
  const long long parts = std::max(1LL, std::min(threads_to_fill_ / chunk.count, most_rows_ / 8));
  EvaluateArguments arguments{chunk.cells + chunk.layout.trial * chunk.stride,
                              chunk.stride,
                              chunk.active,
                              chunk.count,
                              static_cast<int>(parts),
                              cells_.get(),
                              constants_.get(),
                              points,
                              chunk.cells + chunk.layout.observations * chunk.stride};
  void* pointers[] = {&arguments};
  clear_outputs(chunk, outputs_);
  SUPERLIN_CHECK(cudaLaunchKernel(static_cast<const void*>(loaded_->kernel),
                                  dim3(blocks_for(parts * chunk.count)), dim3(kBlockSize), pointers,
                                  0, chunk.stream));
}

}  // namespace superlin::gpu
