#include "cuda/resident/interior/engine.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstring>

#include "cuda/resident/interior/interior_arguments.hpp"
#include "cuda/runtime/arena.hpp"
#include "cuda/runtime/generate.hpp"
#include "cuda/runtime/local_memory.hpp"

namespace superlin::gpu {
namespace {

using core::interior::kResultCells;
using core::interior::Problems;
using detail::InteriorBatch;
using detail::RowRange;

/// One thread's round may take no more than this, or a launch could not end in time.
constexpr double kMostRoundOperations = 1e8;
/// Registers leave room for about so many threads on a multiprocessor.
constexpr std::size_t kThreadsOfAMultiprocessor = 256;
constexpr std::size_t kMostChunkBytes = 256 << 20;

std::shared_ptr<const Generated> derivative_terms(const InteriorBatch& batch) {
  const auto generated = [](const detail::Program& program) {
    return std::make_shared<Generated>(generate(program, Worker::thread, "evaluate_derivatives"));
  };
  if (!batch.settings.sensitivities) return generated({});
  const auto prepared = batch.plan.derivatives();
  return prepared->compiled.get<Generated>("terms", [&] { return generated(prepared->program); });
}

std::string source_with(const InteriorBatch& batch, const Generated& terms,
                        const Generated& derivatives) {
  const core::interior::Shape& s = batch.plan.shape();
  std::string sizes;
#define SUPERLIN_FIX(name) sizes += fmt::format("  s." #name " = {};\n", s.name)
  SUPERLIN_FIX(n), SUPERLIN_FIX(bounded), SUPERLIN_FIX(reported), SUPERLIN_FIX(groups);
  SUPERLIN_FIX(bounded_groups), SUPERLIN_FIX(row_groups), SUPERLIN_FIX(dynamic);
  SUPERLIN_FIX(equalities), SUPERLIN_FIX(m), SUPERLIN_FIX(constants), SUPERLIN_FIX(entries);
  SUPERLIN_FIX(couplings), SUPERLIN_FIX(matrix_cells), SUPERLIN_FIX(algebra_cells);
  SUPERLIN_FIX(intervals), SUPERLIN_FIX(controls), SUPERLIN_FIX(states), SUPERLIN_FIX(parameters);
  SUPERLIN_FIX(has_objective), SUPERLIN_FIX(envelope.n);
#undef SUPERLIN_FIX
  return terms.source + derivatives.source +
         fmt::format(R"(#include "core/interior/algebra/envelope.hpp"
#include "core/interior/algebra/riccati.hpp"
namespace superlin::gpu {{
using Algebra = core::interior::{}Algebra;
SUPERLIN_SMALL void fix_sizes(core::interior::Shape& s, core::interior::Settings& settings) {{
{}  settings.sensitivities = {};
}}
}}
#include "cuda/resident/interior/interior.cuh"
)",
                     s.intervals > 0 ? "Riccati" : "Envelope", sizes, batch.settings.sensitivities);
}

std::shared_ptr<const KernelSource> interior_kernel_source(const InteriorBatch& batch,
                                                           const DeviceFacts& device) {
  if (batch.plan.round_operations() > kMostRoundOperations)
    throw DeviceError(fmt::format(
        "an iteration of this problem takes {:.2g} operations, and a GPU thread's limit is {:.0g}",
        batch.plan.round_operations(), kMostRoundOperations));
  const auto terms = generated_terms(batch.plan.program(), Worker::thread),
             derivatives = derivative_terms(batch);
  return batch.plan.program().compiled.get<KernelSource>(
      fmt::format("interior {} {}", device.architecture, batch.settings.sensitivities), [&] {
        return std::make_shared<KernelSource>(source_with(batch, *terms, *derivatives),
                                              device.architecture);
      });
}

class DeviceInterior final : public detail::InteriorEngine {
 public:
  DeviceInterior(const InteriorBatch& batch, detail::ThreadPool& pool, const DeviceFacts& device)
      : batch_(batch), shape_(batch.plan.shape()), pool_(pool), device_(device) {
    const DeviceScope scope(device_.number);
    kernels_ = interior_kernel_source(batch, device)->load();
    stacks_.emplace(device, *kernels_, std::initializer_list<const char*>{"interior"});
  }

  void run(const Take& take, const std::function<bool()>& go_on) override {
    const DeviceScope scope(device_.number);
    const std::size_t slopes = batch_.settings.sensitivities
                                   ? std::size_t{1} * shape_.constants * (shape_.reported + 1)
                                   : 0;
    const std::size_t numbers =
        kResultCells + 2 * (shape_.n + shape_.m) + 3 * shape_.groups + shape_.constants + slopes;
    const std::size_t room = std::min(available_device_memory() / 4, kMostChunkBytes);
    const std::size_t most = std::max<std::size_t>(room / (numbers * sizeof(double)), 1);
    for (RowRange range; go_on() && (range = take(most)).size() > 0;) solve(range, go_on);
  }

 private:
  /// One of the results' columns, on both sides.
  struct Column {
    double *on_host, *on_device;
    std::size_t width;
  };

  /// The chunk's rows of an input. Those that lie on the device stay there.
  core::Rows stage(Arena& arena, const core::Rows& all, std::size_t width, RowRange range,
                   const core::Size* rows) const {
    if (width == 0) return {};
    if (const void* there = batch_.mirrors != nullptr && rows == nullptr
                                ? batch_.mirrors->on_device(all[range.first])
                                : nullptr)
      return {static_cast<const double*>(there), all.stride};
    if (all.stride == 0) return {arena.copy(all.data, width), 0};
    double* there = arena.take<double>(range.size() * width);
    arena.share(range.size(), width * sizeof(double), [&](std::size_t k, std::size_t end) {
      const auto from = [&](std::size_t at) {
        return all[rows == nullptr ? range.first + at : rows[range.first + at]];
      };
      // Rows that follow each other take one copy.
      while (k < end) {
        const std::size_t first = k;
        while (++k < end && from(k) == from(first) + (k - first) * width) continue;
        std::copy_n(from(first), (k - first) * width, arena.on_host(there) + first * width);
      }
    });
    return {there, width};
  }

  void lay_out_inputs(Arena& arena, RowRange range, InteriorArguments& a) const {
    const Problems& all = batch_.problems;
    a.shape = batch_.plan.shape_at(arena.copy(batch_.plan.tables()));
    a.term_cells = arena.copy(terms_->cells), a.term_constants = arena.copy(terms_->constants);
    a.derivative_cells = arena.copy(derivatives_->cells);
    a.derivative_constants = arena.copy(derivatives_->constants);
    a.problems.lower = stage(arena, all.lower, shape_.bounded_groups, range, all.rows);
    a.problems.upper = stage(arena, all.upper, shape_.bounded_groups, range, all.rows);
    a.problems.constants = stage(arena, all.constants, shape_.constants, range, all.rows);
    a.problems.starts = stage(arena, all.starts, shape_.n, range, nullptr);
    if (batch_.settings.opening == core::interior::Opening::active_set)
      a.problems.start_multipliers = stage(arena, all.start_multipliers, shape_.m, range, nullptr);
  }

  std::vector<Column> lay_out_results(Arena& arena, RowRange range, Problems& own) const {
    std::vector<Column> columns;
    const auto place = [&](double* Problems::*column, std::size_t width, bool may_stay) {
      double* all = batch_.problems.*column;
      if (all == nullptr) return;
      all += range.first * width;
      const bool stays = may_stay && batch_.writes_to_device;
      own.*column = stays ? all : arena.take<double>(range.size() * width);
      if (!stays) columns.push_back({all, own.*column, width});
    };
    place(&Problems::results, kResultCells, false);
    place(&Problems::multipliers, shape_.m, false), place(&Problems::lengths, shape_.groups, false);
    place(&Problems::x, shape_.n, true), place(&Problems::value_slopes, shape_.constants, true);
    place(&Problems::x_slopes, std::size_t{1} * shape_.constants * shape_.reported, true);
    return columns;
  }

  /// As many threads as have work, and room for their cells.
  [[nodiscard]] Grid grid_for(std::size_t problems, std::size_t cells) const {
    const std::size_t with_room =
        available_device_memory() / 2 / (cells * sizeof(double) + kParkedBytes) / kInteriorThreads;
    const std::size_t useful =
        (std::min(problems, device_.multiprocessors * kThreadsOfAMultiprocessor) +
         kInteriorThreads - 1) /
        kInteriorThreads;
    return {static_cast<unsigned>(std::clamp<std::size_t>(with_room, 1, useful)), kInteriorThreads};
  }

  void solve(RowRange range, const std::function<bool()>& go_on) const {
    const std::size_t cells = lay_out(shape_, batch_.settings.sensitivities).cells;
    const Grid grid = grid_for(range.size(), cells);
    const std::size_t threads = std::size_t{grid.blocks} * grid.threads;
    InteriorArguments a{};
    a.settings = batch_.settings;
    a.count = static_cast<unsigned>(range.size()), a.nanoseconds = slice_nanoseconds();
    Arena inputs, results, work, control;
    std::vector<Column> columns;
    inputs.arrange(
        true, [&](Arena& arena) { lay_out_inputs(arena, range, a); }, &pool_);
    results.arrange(true,
                    [&](Arena& arena) { columns = lay_out_results(arena, range, a.problems); });
    control.arrange(true, [&](Arena& arena) { a.control = arena.take<InteriorControl>(1); });
    work.arrange(false, [&](Arena& arena) {
      a.cells = arena.take<double>(threads * cells);
      a.parked = arena.take<char>(threads * kParkedBytes);
    });

    // It ends before the memory does, and waits for what is queued.
    const Stream stream;
    inputs.upload(stream);
    work.fill(stream, 0), control.fill(stream, 0);
    // All bits set are a NaN, which stays the status of a problem that has not finished.
    results.fill(stream, 0xFF);
    do {
      kernels_->launch("interior", grid, stream, a);
      control.download(stream);
      stream.sleep();
    } while (control.on_host(a.control)->finished < a.count && go_on());
    results.download(stream);
    stream.sleep();
    const double* statuses = results.on_host(a.problems.results) + core::interior::kStatus;
    const std::size_t bytes = (kResultCells + shape_.n + shape_.m) * sizeof(double);
    pool_.share(range.size(), bytes, [&](std::size_t k, std::size_t end) {
      for (; k < end; ++k) {
        const std::size_t first = k;
        while (k < end && !std::isnan(statuses[k * kResultCells]) &&
               batch_.is_open(range.first + k))
          ++k;
        for (const auto& [on_host, on_device, width] : columns)
          std::copy_n(results.on_host(on_device) + first * width, (k - first) * width,
                      on_host + first * width);
      }
    });
  }

  const InteriorBatch& batch_;
  const core::interior::Shape& shape_;
  detail::ThreadPool& pool_;
  DeviceFacts device_;
  std::shared_ptr<const Generated> terms_ = generated_terms(batch_.plan.program(), Worker::thread),
                                   derivatives_ = derivative_terms(batch_);
  std::shared_ptr<const Kernels> kernels_;
  std::optional<LocalMemory> stacks_;
};

}  // namespace

std::string interior_source(const InteriorBatch& batch) {
  return source_with(batch, *generated_terms(batch.plan.program(), Worker::thread),
                     *derivative_terms(batch));
}

detail::GpuModule::Preparation prepare_interior_engine(const InteriorBatch& batch,
                                                       const DeviceFacts& device) {
  return preparation(interior_kernel_source(batch, device), "interior", device.number);
}

std::unique_ptr<detail::InteriorEngine> make_interior_engine(const InteriorBatch& batch,
                                                             detail::ThreadPool& pool,
                                                             const DeviceFacts& device) {
  return std::make_unique<DeviceInterior>(batch, pool, device);
}

}  // namespace superlin::gpu
