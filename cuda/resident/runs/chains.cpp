#include "cuda/resident/runs/chains.hpp"

#include <fmt/format.h>

#include "cuda/resident/inputs.hpp"
#include "cuda/runtime/local_memory.hpp"

namespace superlin::gpu {
namespace {

/// One thread's evaluation may take no more than this.
constexpr double kMostChainOperations = 1e7;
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

/// Chains are in double precision and have one start, however the fit was found.
detail::Batch as_sampled(detail::Batch batch) {
  batch.spec.single = false;
  batch.problems /= batch.group();
  batch.starts.group = 1;
  batch.gpu_step = GpuStep::automatic;
  return batch;
}

std::optional<Design> chain_design(const detail::Batch& batch, const DeviceFacts& device) {
  std::optional<Design> design = Design::of(batch, device, false);
  if (batch.evaluation_operations() > kMostChainOperations) design.reset();
  return design;
}

std::shared_ptr<const KernelSource> chain_source(const detail::Batch& batch,
                                                 const detail::Prepared* gaps,
                                                 const DeviceFacts& device, const Design& design) {
  const auto terms = design.terms(batch);
  return batch.prepared->compiled.get<KernelSource>(
      fmt::format("chains {} {}", device.architecture, design.constants(batch, *terms)), [&] {
        return std::make_shared<KernelSource>(design.model_source(batch, *terms) +
                                                  feasibility_source(*batch.function, gaps) +
                                                  "#include \"cuda/resident/runs/chains.cuh\"\n",
                                              device.architecture);
      });
}

class DeviceChains final : public detail::ChainEngine {
 public:
  DeviceChains(detail::Batch batch, const detail::Prepared* gaps, const DeviceFacts& device,
               const Design& design)
      : device_(device.number),
        batch_(std::move(batch)),
        design_(design),
        terms_(design.terms(batch_)) {
    const DeviceScope scope(device_);
    kernels_ = chain_source(batch_, gaps, device, design)->load();
    stacks_.emplace(device, *kernels_, std::initializer_list<const char*>{"sample"});
    if (design.stages) design_.fit_into(available_device_memory() / 2);
  }

  void run(std::span<detail::ChainRun* const> runs, detail::ThreadPool& pool,
           const std::function<bool()>& go_on) override {
    const DeviceScope scope(device_);
    const Grid grid = design_.grid(runs.size() * core::kChains, *terms_);
    const std::size_t places = std::size_t{grid.blocks} * kSolvingThreads;
    Arguments a{};
    std::vector<core::ChainOrder> orders(runs.size());
    a.nanoseconds = design_.nanoseconds;
    a.chains.runs = static_cast<unsigned>(runs.size());
    a.chains.stride = std::clamp(design_.rounds / kLooksInASlice, 1, kLongestStride);
    Arena inputs, states, draws, work, counter;
    counter.arrange(true, [&](Arena& arena) { a.chains.unfinished = arena.take<unsigned>(1); });
    work.arrange(false, [&](Arena& arena) {
      a.chains.steps_taken = arena.take<int>(runs.size() * core::kChains);
      if (design_.stages) design_.stages->lay_out_places(arena, places, a.stages);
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
          lay_out_common_data(arena, batch_, design_, *terms_, a);
          lay_out_data(arena, batch_, design_, {rows.front(), rows.back() + 1}, a);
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
      kernels_->launch("sample", grid, stream, a);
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

 private:
  int device_;
  detail::Batch batch_;
  Design design_;
  std::shared_ptr<const Generated> terms_;
  std::shared_ptr<const Kernels> kernels_;
  std::optional<LocalMemory> stacks_;
};

}  // namespace

detail::GpuModule::Preparation prepare_chain_engine(const detail::Batch& batch,
                                                    const detail::Prepared* gaps,
                                                    const DeviceFacts& device) {
  const detail::Batch plain = as_sampled(batch);
  const std::optional<Design> design = chain_design(plain, device);
  if (!design) return [] { return nullptr; };
  return preparation(chain_source(plain, gaps, device, *design), "sample", device.number);
}

std::unique_ptr<detail::ChainEngine> make_chain_engine(const detail::Batch& batch,
                                                       const detail::Prepared* gaps,
                                                       const DeviceFacts& device) {
  const detail::Batch plain = as_sampled(batch);
  const std::optional<Design> design = chain_design(plain, device);
  if (!design) return nullptr;
  return std::make_unique<DeviceChains>(plain, gaps, device, *design);
}

}  // namespace superlin::gpu
