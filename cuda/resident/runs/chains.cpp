#include "cuda/resident/runs/chains.hpp"

#include <fmt/format.h>

#include <utility>

#include "cuda/resident/inputs.hpp"
#include "cuda/resident/runs/kernel.hpp"

namespace superlin::gpu {
namespace {

/// A chain stores its state whenever it looks at the clock, which is after this share of the
/// rounds that a slice is thought to hold, and after this many steps at the latest.
constexpr int kLooksInASlice = 32, kLongestStride = 32;
/// A warp judges a fit's draws with no look at the clock, so they may be no more than this.
constexpr std::size_t kMostSteeredDraws = 1 << 17;
constexpr std::size_t kMostSamplerBytes = kMostIdleDeviceBytes / 4 * 3;
/// Reading a parameter's summary takes about as long as copying so many bytes.
constexpr std::size_t kSummaryBytes = 256;

/// The doubles that an array takes the room of.
template <class T>
std::size_t cells_for(const std::vector<T>& array) {
  return (array.size() * sizeof(T) + sizeof(double) - 1) / sizeof(double);
}

std::string feasibility_source(const detail::Function& model, const detail::Prepared* gaps) {
  constexpr std::string_view kFunction =
      "namespace superlin::gpu {{\nSUPERLIN_SMALL bool is_feasible(const double* x) {{\n{}}}\n}}\n";
  if (gaps == nullptr) return fmt::format(kFunction, "  return true;\n");
  const detail::Frame& frame = gaps->program.frame;
  std::string body = fmt::format(
      "  double frame[{}] = {{}};\n  for (int i = 0; i < {}; ++i) frame[i] = x[i];\n"
      "  evaluate_gaps(+frame, (const int*)nullptr, nullptr, 0, 0);\n  return true",
      frame.gradient(), frame.variables);
  int cell = frame.extra();
  for (const detail::Constraint& constraint : model.constraints)
    body += fmt::format(" && frame[{}] {} 0", cell++,
                        constraint.relation == Relation::at_most ? "<=" : ">=");
  return generate(gaps->program, Worker::thread, "evaluate_gaps").source +
         fmt::format(kFunction, body + ";\n");
}

RunKernel chain_kernel(const detail::Batch& batch, const detail::Prepared* gaps,
                       const DeviceFacts& device) {
  return {
      batch, device, "sample",
      feasibility_source(*batch.function, gaps) + "#include \"cuda/resident/runs/chains.cuh\"\n",
      "steer"};
}

class DeviceChains final : public detail::ChainEngine {
 public:
  DeviceChains(const detail::Batch& batch, const detail::Prepared* gaps, const DeviceFacts& device)
      : kernel(chain_kernel(batch, gaps, device)) {}

  [[nodiscard]] std::size_t room_for(const core::Sampler& sampler) const override {
    if (sampler.most_draws() > kMostSteeredDraws) return 0;
    const DeviceScope scope(kernel.device.number);
    return std::min(available_device_memory() / 4, kMostSamplerBytes) /
           (sampler.most_draws() * kernel.batch.spec.n * (2 * sizeof(double) + 1));
  }

  void run(std::span<detail::ChainStart> starts, bool wants_draws, const Read& read,
           detail::ThreadPool& pool, const std::function<bool()>& go_on) override {
    const DeviceScope scope(kernel.device.number);
    const std::size_t count = starts.size(), n = kernel.batch.spec.n,
                      room = starts[0].sampler.most_draws() * n;
    const Grid grid = kernel.design.grid(count * core::kChains, *kernel.terms);
    Arguments a{};
    ChainArguments& c = a.chains;
    a.nanoseconds = kernel.design.nanoseconds;
    c.count = static_cast<unsigned>(count);
    c.stride = std::clamp(kernel.design.rounds / kLooksInASlice, 1, kLongestStride);
    core::Sampler first{};
    Arena inputs, results, draws, work, zeros, counter;
    counter.arrange(true, [&](Arena& arena) { c.unfinished = arena.take<unsigned>(1); });
    zeros.arrange(false, [&](Arena& arena) {
      c.steps_taken = arena.take<int>(count * core::kChains);
      if (kernel.design.stages)
        kernel.design.stages->lay_out_places(arena, std::size_t{grid.blocks} * kSolvingThreads,
                                             a.stages);
    });
    work.arrange(false, [&](Arena& arena) {
      first.spare = arena.take<double>(count * room);
      first.ranks = arena.take<unsigned char>(count * room);
    });
    draws.arrange(wants_draws,
                  [&](Arena& arena) { first.draws = arena.take<double>(count * room); });
    results.arrange(true, [&](Arena& arena) {
      c.samplers = arena.take<core::Sampler>(count);
      c.is_given_up = arena.copy(std::vector<unsigned char>(count));
      first.summaries = arena.take<core::Summary>(count * n);
    });
    std::vector<Size> rows, offsets{0};
    for (detail::ChainStart& start : starts) {
      rows.push_back(start.fit), offsets.push_back(offsets.back());
      start.placed([&](auto& array) { return offsets.back() += cells_for(array), array.data(); });
    }
    double* arrays = nullptr;
    inputs.arrange(
        true,
        [&](Arena& arena) {
          a.first_row = rows.front();
          c.rows = arena.copy(rows), arrays = arena.take<double>(offsets.back());
          lay_out_common_data(arena, kernel.batch, kernel.design, *kernel.terms, a);
          lay_out_data(arena, kernel.batch, kernel.design, {rows.front(), rows.back() + 1}, a);
        },
        &pool);
    pool.share(count, offsets[1] * sizeof(double), [&](std::size_t k, std::size_t end) {
      for (double* next = arrays + offsets[k]; k < end; ++k) {
        core::Sampler& own = results.on_host(c.samplers)[k] =
            starts[k].placed([&]<class T>(const std::vector<T>& array) {
              auto* there = reinterpret_cast<T*>(std::exchange(next, next + cells_for(array)));
              std::ranges::copy(array, inputs.on_host(there));
              return there;
            });
        own.draws = first.draws + k * room, own.spare = first.spare + k * room;
        own.ranks = first.ranks + k * room, own.summaries = first.summaries + k * n;
        own.begin();
      }
    });

    // It ends before the memory does, and waits for what is queued.
    const Stream stream;
    inputs.upload(stream), results.upload(stream);
    zeros.fill(stream, 0);
    do {
      if (!go_on()) return;
      counter.fill(stream, 0);
      kernel.launch(grid, stream, a);
      kernel.launch_follower({c.count, kWarpSize}, stream, a);
      counter.download(stream);
      stream.sleep();
    } while (*counter.on_host(c.unfinished) > 0);
    results.download(stream);
    if (wants_draws) draws.download(stream);
    stream.sleep();
    const std::size_t bytes = wants_draws ? room * sizeof(double) : kSummaryBytes * n;
    pool.share(count, bytes, [&](std::size_t k, std::size_t end) {
      for (; k < end; ++k) {
        core::Sampler own = results.on_host(c.samplers)[k];
        own.summaries = results.on_host(first.summaries) + k * n;
        own.draws = wants_draws ? draws.on_host(first.draws) + k * room : nullptr;
        if (results.on_host(c.is_given_up)[k] == 0) read(k, own);
      }
    });
  }

  RunKernel kernel;
};

}  // namespace

detail::GpuModule::Preparation prepare_chain_engine(const detail::Batch& batch,
                                                    const detail::Prepared* gaps,
                                                    const DeviceFacts& device) {
  return chain_kernel(batch, gaps, device).preparation();
}

std::unique_ptr<detail::ChainEngine> make_chain_engine(const detail::Batch& batch,
                                                       const detail::Prepared* gaps,
                                                       const DeviceFacts& device) {
  return make_loaded<DeviceChains>(batch, gaps, device);
}

}  // namespace superlin::gpu
