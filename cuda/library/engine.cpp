#include "cuda/library/engine.hpp"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "core/trace.hpp"
#include "cuda/library/algebra.hpp"
#include "cuda/library/evaluation.hpp"
#include "cuda/library/workspace.hpp"
#include "engine/load.hpp"

namespace superlin::gpu {
namespace {

using detail::Ticket;

class LibraryEngine final : public detail::Engine {
 public:
  LibraryEngine(const detail::Batch& batch, const DeviceFacts& device)
      : scope_(device.number),
        batch_(batch),
        evaluation_(batch, device, stream_),
        evaluation_pacer_(evaluation_.fewest_problems(device)),
        step_pacer_(device.multiprocessors * static_cast<int>(kBlockSize)),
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
    const std::size_t capacity = memory_->capacity;
    slots_.resize(capacity);
    batch.mirrors.bring_all();
    stream_.zero(chunk_.states, sizeof(*chunk_.states) * capacity);
    stream_.zero(chunk_.cells, sizeof(double) * capacity * batch.layout.cells);
    stream_.zero(chunk_.counters, sizeof(Counters));
    counters() = {};
    // This proves the device, and that the module has code for it.
    clear_outputs(whole(), 1);
    stream_.wait();
  }

  // Copies that are still queued must not outlive their memory.
  ~LibraryEngine() override { driver().cuStreamSynchronize(stream_); }

  /// The phases are those of core::solve, a kernel or a library call each.
  void run(const detail::Job& job) override {
    while (exchange(job.feed)) {
      if (!job.go_on() || !evaluate(job)) return read_results(job.feed);
      log_launch("judge", blocks_for(chunk_.count), stream_, [&] { judge(); });
      if (!step(job)) return read_results(job.feed);
    }
  }

 private:
  /// Finished slots are refilled once half have ended, as that costs a copy of them all.
  bool exchange(detail::Feed& feed) {
    if (2 * static_cast<std::size_t>(chunk_.count) > filled_ ||
        (chunk_.count > 0 && !feed_has_more_))
      return true;
    read_results(feed);
    fill(feed);
    return chunk_.count > 0;
  }

  [[nodiscard]] Chunk whole() const {
    Chunk all = chunk_;
    all.active = memory_->all.get();
    all.count = static_cast<int>(slots_.size());
    return all;
  }

  /// Calls `launch(a part of the active problems)` for each part. False once cancelled.
  bool in_pieces(Pacer& pacer, const detail::Job& job, const auto& launch) {
    return pacer.run(chunk_.count, stream_, job.go_on, [&](int first, int count) {
      Chunk piece = chunk_;
      piece.active += first;
      piece.count = count;
      launch(piece);
    });
  }

  bool evaluate(const detail::Job& job) {
    const auto launch = [&](const Chunk& piece) { evaluation_.run(piece, memory_->points.get()); };
    if (!in_pieces(evaluation_pacer_, job, launch)) return false;
    // Asking whether any problem wants differences would cost a wait.
    for (int stage = 0; batch_.spec.differences && stage <= batch_.spec.n; ++stage) {
      log_launch("difference", blocks_for(chunk_.count), stream_,
                 [&] { difference(chunk_, stage); });
      if (stage < batch_.spec.n && !in_pieces(evaluation_pacer_, job, launch)) return false;
    }
    return true;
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

  bool step(const detail::Job& job) {
    if (chunk_.count == 0) return true;
    const auto launch = [&](const Chunk& piece) {
      log_launch("step", blocks_for(piece.count), stream_, [&] {
        memory_->libraries ? memory_->libraries->run(piece, counters()) : fused_step(piece);
        propose(piece);
      });
    };
    if (!memory_->libraries) return in_pieces(step_pacer_, job, launch);
    // The libraries make many short launches, and their rounding may depend on the count.
    launch(chunk_);
    return true;
  }

  Counters& counters() { return *memory_->host_counters; }
  Scratch scratch() { return {memory_->scratch.get(), scratch_bytes(memory_->capacity)}; }

  void fill(detail::Feed& feed) {
    const std::size_t stride = memory_->capacity;
    std::vector<int> active;
    std::fill_n(memory_->host_inputs.get(), stride, 0);
    feed_has_more_ = true;
    for (std::size_t slot = 0; slot < stride; ++slot) {
      if (slots_[slot].block == nullptr && feed_has_more_) load_next(feed, slot);
      if (slots_[slot].block != nullptr) active.push_back(static_cast<int>(slot));
    }
    filled_ = active.size();
    chunk_.count = static_cast<int>(filled_);
    if (active.empty()) return;
    chunk_.active = memory_->lists[0].get();
    stream_.upload(memory_->lists[0].get(), active.data(), filled_);
    stream_.upload(memory_->inputs.get(), memory_->host_inputs.get(),
                   stride * Workspace::input_cells(batch_.layout));
    stream_.upload(memory_->points.get(), memory_->host_points.get(),
                   stride * batch_.most_observations * batch_.program().columns);
    stream_.upload(memory_->problems.get(), memory_->host_problems.get(), stride);
    admit(whole(), memory_->inputs.get());
  }

  void load_next(detail::Feed& feed, std::size_t slot) {
    const std::optional<Ticket> ticket = intake_.next(feed);
    feed_has_more_ = ticket.has_value();
    if (!ticket) return;
    const std::size_t stride = memory_->capacity;
    const std::size_t points =
        batch_.spec.fit ? load_observations(batch_.observations, batch_.row_of(ticket->problem()),
                                            memory_->host_points.get() + slot, stride, false)
                        : 0;
    load_cells(
        batch_, *ticket, points,
        core::Strided<double>{memory_->host_inputs.get() + slot, static_cast<long long>(stride)});
    memory_->host_problems.get()[slot] = static_cast<double>(ticket->problem());
    slots_[slot] = *ticket;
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

  /// Hands in the finished problems, from lowest value to highest.
  void read_results(detail::Feed& feed) {
    if (filled_ == 0) return;
    const std::size_t stride = memory_->capacity, size = detail::Results::width(batch_.spec);
    if (trace_in_flight_ == 0) request_trace();
    rank(whole(), memory_->verdicts.get(), memory_->ranks.get(), memory_->keys.get(), scratch());
    stream_.download(memory_->host_order.get(), memory_->ranks.get(), stride);
    stream_.download(memory_->host_verdicts.get(), memory_->verdicts.get(), stride);
    stream_.download(memory_->host_records.get(), chunk_.cells, stride * size);
    wait();
    for (const int slot : std::span(memory_->host_order.get(), stride)) {
      const core::Verdict<double>& verdict = memory_->host_verdicts.get()[slot];
      if (slots_[slot].block == nullptr || verdict.status.is(core::Status::cancelled)) continue;
      const Ticket ticket = std::exchange(slots_[slot], {});
      ticket.block->results.store(ticket.index, verdict,
                                  core::Strided<double>{memory_->host_records.get() + slot,
                                                        static_cast<long long>(stride)});
      ticket.block->ranking.push_back(ticket.index);
      ticket.hand_in(feed);
    }
  }

  DeviceScope scope_;
  const detail::Batch& batch_;
  Stream stream_;
  Evaluation evaluation_;
  Pacer evaluation_pacer_, step_pacer_;
  DeviceArray<int> first_, offset_;
  DeviceArray<double> weight_;
  std::unique_ptr<Workspace> memory_;
  Chunk chunk_;
  /// An empty slot's ticket has no block.
  std::vector<Ticket> slots_;
  /// How many slots had a problem after the last refill, and whether it left none empty.
  std::size_t filled_ = 0;
  bool feed_has_more_ = true;
  detail::Intake intake_;
  std::size_t trace_in_flight_ = 0;
};

}  // namespace

detail::GpuModule::Preparation prepare_library_engine(const detail::Batch& batch,
                                                      const DeviceFacts& device) {
  return [load = preparation(Evaluation::kernel_source(batch, device), "evaluate", device.number),
          uses_libraries = batch.gpu_step != GpuStep::fused] {
    // Finding one function opens both libraries, which are slow to load.
    if (uses_libraries) algebra_function("cusolverDnCreate");
    return load();
  };
}

std::unique_ptr<detail::Engine> make_library_engine(const detail::Batch& batch,
                                                    const DeviceFacts& device) {
  return std::make_unique<LibraryEngine>(batch, device);
}

}  // namespace superlin::gpu
