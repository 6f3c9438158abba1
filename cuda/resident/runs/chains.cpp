#include "cuda/resident/runs/chains.hpp"

#include <fmt/format.h>

#include "cuda/resident/inputs.hpp"
#include "cuda/resident/runs/kernel.hpp"

namespace superlin::gpu {
namespace {

/// A chain stores its state whenever it looks at the clock, which is after this share of the
/// rounds that a slice is thought to hold, and after this many steps at the latest.
constexpr int kLooksInASlice = 32, kLongestStride = 32;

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
      feasibility_source(*batch.function, gaps) + "#include \"cuda/resident/runs/chains.cuh\"\n"};
}

class DeviceChains final : public detail::ChainEngine {
 public:
  DeviceChains(const detail::Batch& batch, const detail::Prepared* gaps, const DeviceFacts& device)
      : kernel(chain_kernel(batch, gaps, device)) {}

  void run(std::span<detail::ChainRun* const> runs, detail::ThreadPool& pool,
           const std::function<bool()>& go_on) override {
    const DeviceScope scope(kernel.device.number);
    const Grid grid = kernel.design.grid(runs.size() * core::kChains, *kernel.terms);
    const std::size_t places = std::size_t{grid.blocks} * kSolvingThreads;
    Arguments a{};
    std::vector<core::ChainOrder> orders(runs.size());
    a.nanoseconds = kernel.design.nanoseconds;
    a.chains.runs = static_cast<unsigned>(runs.size());
    a.chains.stride = std::clamp(kernel.design.rounds / kLooksInASlice, 1, kLongestStride);
    Arena inputs, states, draws, work, counter;
    counter.arrange(true, [&](Arena& arena) { a.chains.unfinished = arena.take<unsigned>(1); });
    work.arrange(false, [&](Arena& arena) {
      a.chains.steps_taken = arena.take<int>(runs.size() * core::kChains);
      if (kernel.design.stages) kernel.design.stages->lay_out_places(arena, places, a.stages);
    });
    std::vector<std::pair<double*, double*>> written(runs.size());
    states.arrange(true, [&](Arena& arena) {
      a.chains.is_given_up = arena.copy(std::vector<unsigned char>(runs.size()));
      for (std::size_t k = 0; k < runs.size(); ++k) written[k].first = arena.copy(runs[k]->state);
    });
    draws.arrange(true, [&](Arena& arena) {
      for (std::size_t k = 0; k < runs.size(); ++k)
        written[k].second = arena.take<double>(runs[k]->kept.size());
    });
    inputs.arrange(
        true,
        [&](Arena& arena) {
          std::vector<Size> rows;
          for (std::size_t k = 0; k < runs.size(); ++k) {
            orders[k] = runs[k]->placed([&](const auto& array) { return arena.copy(array); });
            std::tie(orders[k].state, orders[k].kept) = written[k];
            rows.push_back(runs[k]->fit);
          }
          a.first_row = rows.front();
          a.chains.orders = arena.copy(orders);
          a.chains.rows = arena.copy(rows);
          lay_out_common_data(arena, kernel.batch, kernel.design, *kernel.terms, a);
          lay_out_data(arena, kernel.batch, kernel.design, {rows.front(), rows.back() + 1}, a);
        },
        &pool);

    // It ends before the memory does, and waits for what is queued.
    const Stream stream;
    inputs.upload(stream);
    states.upload(stream);
    work.fill(stream, 0);
    do {
      if (!go_on()) return;
      counter.fill(stream, 0);
      kernel.launch(grid, stream, a);
      counter.download(stream);
      stream.wait();
    } while (*counter.on_host(a.chains.unfinished) > 0);
    states.download(stream);
    draws.download(stream);
    stream.wait();
    pool.share(
        runs.size(), runs[0]->kept.size() * sizeof(double), [&](std::size_t k, std::size_t end) {
          for (; k < end; ++k) {
            detail::ChainRun& run = *runs[k];
            run.is_done = states.on_host(a.chains.is_given_up)[k] == 0;
            if (!run.is_done) continue;
            std::copy_n(states.on_host(written[k].first), run.state.size(), run.state.begin());
            std::copy_n(draws.on_host(written[k].second), run.kept.size(), run.kept.begin());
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
  auto engine = std::make_unique<DeviceChains>(batch, gaps, device);
  if (!engine->kernel.is_possible()) return nullptr;
  engine->kernel.load();
  return engine;
}

}  // namespace superlin::gpu
