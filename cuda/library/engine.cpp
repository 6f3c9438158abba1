// The CUDA back end: one chunk at a time, whose active problems are compacted in every round.
#include <algorithm>
#include <cstddef>
#include <utility>

#include "batch/load.hpp"
#include "core/trace.hpp"
#include "cuda/library/evaluation.hpp"
#include "cuda/library/workspace.hpp"
#include "cuda/runtime/module.hpp"

namespace superlin::gpu {
namespace {

using detail::Ticket;

class LibraryEngine final : public detail::Engine {
 public:
  LibraryEngine(const detail::Batch& batch, int architecture, int multiprocessors)
      : batch_(batch),
        evaluation_(batch, architecture, multiprocessors, stream_),
        first_(stream_.copy_of(batch.program().envelope.first)),
        offset_(stream_.copy_of(batch.program().envelope.offset)),
        weight_(stream_.copy_of(batch.weight)),
        memory_(Workspace::largest(batch, stream_)),
        chunk_{batch.spec,
               batch.layout,
               memory_->states.get(),
               memory_->cells.get(),
               static_cast<long long>(memory_->capacity),
               nullptr,
               0,
               memory_->counters.get(),
               stream_} {
    chunk_.spec.firsts = first_.get();
    chunk_.spec.offsets = offset_.get();
    chunk_.spec.weight = weight_.get();
    slots_.reserve(memory_->capacity);
  }

  // Copies that are still queued must not outlive their memory.
  ~LibraryEngine() override { cudaStreamSynchronize(stream_); }

  /// The phases are those of core::solve, a kernel or a library call each.
  void run(const detail::Job& job) override {
    while (exchange(job.feed)) {
      if (!job.go_on()) return read_results();
      evaluate();
      judge();
      step();
    }
  }

 private:
  bool exchange(detail::Feed& feed) {
    if (chunk_.count > 0) return true;
    read_results();
    for (const Ticket& ticket : slots_) ticket.hand_in(feed);
    fill(feed);
    return chunk_.count > 0;
  }

  void evaluate() {
    evaluation_.run(chunk_, memory_->points.get());
    // Asking whether any problem wants differences would cost a wait.
    for (int stage = 0; batch_.spec.differences && stage <= batch_.spec.n; ++stage) {
      difference(chunk_, stage);
      if (stage < batch_.spec.n) evaluation_.run(chunk_, memory_->points.get());
    }
  }

  // The round's one wait is here, as the libraries need the count and the depths on the host.
  void judge() {
    constexpr std::size_t kKept = offsetof(Counters, factorised_levels);
    stream_.zero(reinterpret_cast<char*>(chunk_.counters) + kKept, sizeof(Counters) - kKept);
    gpu::judge(chunk_,
               {memory_->trace.get(), memory_->problems.get(), static_cast<double>(batch_.traced)});
    int* remaining = memory_->lists[chunk_.active == memory_->lists[0].get() ? 1 : 0].get();
    compact(chunk_, remaining, memory_->ranks.get(), scratch());
    stream_.download(memory_->host_counters.get(), chunk_.counters, 1);
    wait();
    chunk_.active = remaining;
    chunk_.count = counters().active;
    if (counters().trace_rows + std::min<std::size_t>(chunk_.count, batch_.traced) >
        memory_->trace_capacity)
      request_trace();
  }

  void step() {
    if (chunk_.count == 0) return;
    if (memory_->libraries) {
      memory_->libraries->run(chunk_, counters());
    } else {
      fused_step(chunk_);
    }
    propose(chunk_);
  }

  Counters& counters() { return *memory_->host_counters; }
  Scratch scratch() { return {memory_->scratch.get(), scratch_bytes(memory_->capacity)}; }

  void fill(detail::Feed& feed) {
    const std::size_t stride = memory_->capacity;
    for (slots_.clear(); slots_.size() < stride;) {
      const std::optional<Ticket> ticket = intake_.next(feed);
      if (!ticket) break;
      const std::size_t slot = slots_.size();
      load(batch_, *ticket,
           {memory_->host_inputs.get() + slot,
            batch_.spec.fit ? memory_->host_points.get() + slot : nullptr, stride});
      memory_->host_problems.get()[slot] = static_cast<double>(ticket->problem());
      slots_.push_back(*ticket);
    }
    chunk_.active = memory_->all.get();
    chunk_.count = static_cast<int>(slots_.size());
    if (slots_.empty()) return;
    counters() = {};
    stream_.zero(chunk_.counters, sizeof(Counters));
    stream_.zero(chunk_.states, sizeof(*chunk_.states) * stride);
    stream_.zero(chunk_.cells, sizeof(double) * stride * batch_.layout.cells);
    stream_.upload(chunk_.cells + batch_.layout.fresh * stride, memory_->host_inputs.get(),
                   stride * Workspace::input_cells(batch_.layout));
    stream_.upload(memory_->points.get(), memory_->host_points.get(),
                   stride * batch_.most_observations * batch_.program().columns);
    stream_.upload(memory_->problems.get(), memory_->host_problems.get(), slots_.size());
    admit(chunk_);
  }

  /// The rows arrive with the next wait, and the device's buffer is free at once.
  void request_trace() {
    trace_in_flight_ = std::exchange(counters().trace_rows, 0);
    stream_.download(memory_->host_trace.get(), memory_->trace.get(),
                     trace_in_flight_ * (core::kTraceFields + batch_.spec.n));
    stream_.zero(reinterpret_cast<char*>(chunk_.counters) + offsetof(Counters, trace_rows),
                 sizeof(int));
  }

  void wait() {
    stream_.wait();
    const std::size_t width = core::kTraceFields + batch_.spec.n;
    for (const double* row = memory_->host_trace.get(); trace_in_flight_ > 0;
         --trace_in_flight_, row += width) {
      const Ticket& ticket = slots_[static_cast<std::size_t>(row[core::kTraceProblem])];
      std::vector<double>& trace = ticket.block->trace;
      trace.insert(trace.end(), row, row + width)[core::kTraceProblem] =
          static_cast<double>(ticket.problem());
    }
  }

  void read_results() {
    if (slots_.empty()) return;
    const std::size_t stride = memory_->capacity, size = detail::Results::width(batch_.spec);
    Chunk whole = chunk_;
    whole.active = memory_->all.get();
    whole.count = static_cast<int>(slots_.size());
    if (trace_in_flight_ == 0) request_trace();
    rank(whole, memory_->verdicts.get(), memory_->ranks.get(), memory_->keys.get(), scratch());
    stream_.download(memory_->host_order.get(), memory_->ranks.get(), slots_.size());
    stream_.download(memory_->host_verdicts.get(), memory_->verdicts.get(), slots_.size());
    stream_.download(memory_->host_records.get(), chunk_.cells, stride * size);
    wait();
    for (std::size_t slot = 0; slot < slots_.size(); ++slot) {
      slots_[slot].block->results.store(
          slots_[slot].index, memory_->host_verdicts.get()[slot],
          {memory_->host_records.get() + slot, static_cast<long long>(stride)});
      const Ticket& ranked = slots_[memory_->host_order.get()[slot]];
      ranked.block->ranking.push_back(ranked.index);
    }
  }

  const detail::Batch& batch_;
  Stream stream_;
  Evaluation evaluation_;
  DeviceArray<int> first_, offset_;
  DeviceArray<double> weight_;
  std::unique_ptr<Workspace> memory_;
  Chunk chunk_;
  std::vector<Ticket> slots_;
  detail::Intake intake_;
  std::size_t trace_in_flight_ = 0;
};

int attribute(cudaDeviceAttr which, int device) {
  int value = 0;
  SUPERLIN_CHECK(cudaDeviceGetAttribute(&value, which, device));
  return value;
}

int architecture_of(int device) {
  return 10 * attribute(cudaDevAttrComputeCapabilityMajor, device) +
         attribute(cudaDevAttrComputeCapabilityMinor, device);
}

class CudaModule final : public detail::GpuModule {
 public:
  std::vector<detail::GpuInfo> devices() override {
    int count = 0, driver = 0;
    const cudaError_t status = cudaGetDeviceCount(&count);
    if (status == cudaErrorInsufficientDriver)
      throw DeviceError("the NVIDIA driver is too old: CUDA 13 needs version 580 or newer");
    check(status, "no usable GPU: cudaGetDeviceCount");
    if (count == 0) throw DeviceError("the NVIDIA driver reports no GPU");
    SUPERLIN_CHECK(cudaDriverGetVersion(&driver));
    std::vector<detail::GpuInfo> found;
    for (int device = 0; device < count; ++device) {
      cudaDeviceProp properties{};
      SUPERLIN_CHECK(cudaGetDeviceProperties(&properties, device));
      found.push_back({properties.name, properties.totalGlobalMem, architecture_of(device),
                       attribute(cudaDevAttrSingleToDoublePrecisionPerfRatio, device), driver});
    }
    return found;
  }

  std::unique_ptr<detail::Engine> open(const detail::Batch& batch, int device) override {
    SUPERLIN_CHECK(cudaSetDevice(device));
    return std::make_unique<LibraryEngine>(batch, architecture_of(device),
                                           attribute(cudaDevAttrMultiProcessorCount, device));
  }
};

}  // namespace
}  // namespace superlin::gpu

superlin::detail::GpuModule* superlin_gpu_module() {
  static superlin::gpu::CudaModule module;
  return &module;
}
