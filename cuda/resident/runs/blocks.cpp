#include "cuda/resident/runs/blocks.hpp"

#include "cuda/resident/inputs.hpp"
#include "cuda/resident/resident.hpp"

namespace superlin::gpu {
namespace {

/// The rules of a resumed solve are a thread's alone, and its round may take no more than this.
constexpr double kMostResumedOperations = 1e6;
/// Each of the host's threads may have several of these engines open.
constexpr std::size_t kSharesOfTheMemory = 64;

std::optional<Design> design_for_blocks(const detail::Batch& batch, const DeviceFacts& device) try {
  if (batch.spec.resumed &&
      (batch.spec.n > kMostStagedVariables || batch.round_operations() > kMostResumedOperations))
    return std::nullopt;
  std::optional<Design> design = Design::of(batch, device, !batch.spec.resumed);
  if (design) std::ignore = design->terms(batch);
  return design;
} catch (const DeviceError&) {
  // A variant's program may pass a limit that the plain one keeps.
  return std::nullopt;
}

class BlockEngine final : public detail::Engine {
 public:
  BlockEngine(const detail::Batch& batch, const DeviceFacts& device, const Design& design)
      : device_(device.number), resident_(batch, device, design, kSharesOfTheMemory) {
    const Design& own = resident_.design;
    const std::size_t problems = batch.problems,
                      places = std::size_t{own.grid(problems, *resident_.terms).blocks} *
                               own.places_per_block;
    Arguments& a = resident_.arguments;
    a.rows = problems;
    data_.arrange(true, [&](Arena& arena) { lay_out_rows(arena, batch, own, {0, problems}, a); });
    inputs_.arrange(true, [&](Arena& arena) {
      a.starts = arena.take<double>(problems * batch.start_width());
      a.listed = arena.take<unsigned>(problems);
    });
    results_.arrange(
        true, [&](Arena& arena) { a.records = arena.take<char>(problems * own.record_bytes); });
    counters_.arrange(true, [&](Arena& arena) { a.control = arena.take<Control>(1); });
    work_.arrange(false, [&](Arena& arena) {
      a.finished = arena.take<unsigned char>(problems);
      a.is_parked = arena.take<unsigned char>(places);
      a.parked = arena.take<char>(places * own.place_bytes);
      if (own.stages) own.stages->lay_out_places(arena, places, a.stages);
    });
    data_.upload(stream_);
    work_.fill(stream_, 0);
  }

  void run(const detail::Job& job) override {
    const DeviceScope scope(device_);
    for (detail::Block* block = nullptr; (block = job.feed.take()) != nullptr;) {
      send(*block);
      if (!solve(job.go_on)) return;
      receive(*block);
      if (block->unfinished == 0) job.feed.finish(*block);
    }
  }

 private:
  void send(const detail::Block& block) {
    Arguments& a = resident_.arguments;
    const std::size_t width = resident_.batch.start_width();
    a.problems = block.pending.size();
    double* start = inputs_.on_host(a.starts);
    for (const std::size_t k : block.pending)
      start = std::copy_n(&block.starts[k * width], width, start);
    std::ranges::copy(block.pending, inputs_.on_host(a.listed));
    stream_.upload(a.starts, inputs_.on_host(a.starts), a.problems * width);
    stream_.upload(a.listed, inputs_.on_host(a.listed), a.problems);
    counters_.fill(stream_, 0);
  }

  bool solve(const std::function<bool()>& go_on) {
    const Arguments& a = resident_.arguments;
    const Grid grid = resident_.design.grid(a.problems, *resident_.terms);
    do {
      if (!go_on()) {
        work_.fill(stream_, 0);
        return false;
      }
      resident_.kernels->launch("solve", grid, stream_, a);
      counters_.download(stream_);
      stream_.sleep();
    } while (counters_.on_host(a.control)->finished < a.problems);
    return true;
  }

  void receive(detail::Block& block) {
    const Arguments& a = resident_.arguments;
    const std::size_t bytes = resident_.design.record_bytes;
    char* next = results_.on_host(a.records);
    stream_.download(next, a.records, a.problems * bytes);
    stream_.sleep();
    for (const std::size_t k : block.pending) {
      auto& record = *reinterpret_cast<core::Record*>(std::exchange(next, next + bytes));
      if (record.count == kGivenUp) continue;
      // A first solve's kernel has no register to count evaluations in.
      if (!resident_.batch.spec.resumed) record.verdict.gradients = record.verdict.iterations + 1;
      block.results.store(k, record.verdict, core::Strided<double>{record.cells(), 1});
      block.results.observations[k] = record.count;
      --block.unfinished;
    }
  }

  int device_;
  Resident resident_;
  Arena data_, inputs_, results_, counters_, work_;
  /// The stream is declared last, so that its queued work ends before the arenas are freed.
  Stream stream_;
};

}  // namespace

detail::GpuModule::Preparation prepare_block_engine(const detail::Batch& batch,
                                                    const DeviceFacts& device) {
  const std::optional<Design> design = design_for_blocks(batch, device);
  if (!design) return nullptr;
  return preparation(design->kernel_source(batch, device), "solve", device.number);
}

std::unique_ptr<detail::Engine> make_block_engine(const detail::Batch& batch,
                                                  const DeviceFacts& device) try {
  const std::optional<Design> design = design_for_blocks(batch, device);
  if (!design) return nullptr;
  const DeviceScope scope(device.number);
  return std::make_unique<BlockEngine>(batch, device, *design);
} catch (const OutOfMemory&) {
  return nullptr;
}

}  // namespace superlin::gpu
