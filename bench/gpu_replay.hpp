// A device that takes no time and still hands back true results, for timing the host. A first call
// records all that comes down from the emulated device, and later ones replay that.
#pragma once

#include <ctime>
#include <deque>
#include <numeric>

#include "cpu/interior/tile.hpp"
#include "cuda/resident/arguments.hpp"
#include "cuda/resident/interior/interior_arguments.hpp"
#include "cuda/spy.hpp"
#include "emulated/device.hpp"
#include "engine/dispatch/runs/node_dispatcher.hpp"

namespace superlin::bench {

inline double seconds_of(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

/// Interpreting a million solves would take hours. So the CPU's engines stand in for the
/// kernels that do nearly all the work, `solve`, `sample`, `interior` and `sum_nodes`, and write
/// what those would.
class Recorder final : public test::SpyModule {
 public:
  void record() {
    emulated::Device& device = emulated::device();
    device.stand_in = [this](const std::string& kernel, const void* argument) {
      if (kernel == "interior") {
        gpu::InteriorArguments a;
        std::memcpy(&a, argument, sizeof a);
        interior(a);
        return true;
      }
      if (kernel != "solve" && kernel != "sample" && kernel != "sum_nodes") return false;
      gpu::Arguments a;
      std::memcpy(&a, argument, sizeof a);
      kernel == "sample" ? sample(a) : kernel == "solve" ? solve(a) : sum_nodes(a);
      return true;
    };
    device.on_download = [this](char* to, std::size_t size) {
      return [to, size, &copy = downloads_.emplace_back()] { copy.assign(to, size); };
    };
  }

  /// For one more call like the recorded one.
  void replay() {
    next_ = 0, copying_seconds = 0;
    emulated::device().does_nothing = true;
    emulated::device().on_download = [this](char* to, std::size_t size) {
      const double begun = seconds_of(CLOCK_THREAD_CPUTIME_ID);
      if (downloads_.at(next_).size() != size)
        throw std::logic_error("the call differs from the one that was recorded");
      downloads_[next_++].copy(to, size);
      copying_seconds += seconds_of(CLOCK_THREAD_CPUTIME_ID) - begun;
      return nullptr;
    };
  }

  /// The calling thread's time in the replay's own copies.
  double copying_seconds = 0;

  std::unique_ptr<detail::Engine> open(const detail::Batch& batch, int device) override {
    batch_ = &batch;
    return SpyModule::open(batch, device);
  }
  std::unique_ptr<detail::ChainEngine> open_chains(const detail::Batch& batch,
                                                   const detail::Prepared* gaps,
                                                   int device) override {
    batch_ = &batch;
    return SpyModule::open_chains(batch, gaps, device);
  }
  std::unique_ptr<detail::NodeEngine> open_nodes(const detail::Batch& batch,
                                                 const core::NodeShape& shape,
                                                 int device) override {
    batch_ = &batch, shape_ = shape;
    return SpyModule::open_nodes(batch, shape, device);
  }

  std::unique_ptr<detail::InteriorEngine> open_interior(const detail::InteriorBatch& batch,
                                                        detail::ThreadPool& pool,
                                                        int device) override {
    plan_ = &batch.plan;
    return SpyModule::open_interior(batch, pool, device);
  }

 private:
  struct SingleBlock final : detail::Feed {
    detail::Block* block = nullptr;
    detail::Block* take() override { return std::exchange(block, nullptr); }
    void finish(detail::Block&) override {}
  };

  void solve(const gpu::Arguments& a) const {
    if (std::exchange(a.control->finished, a.problems) == a.problems) return;
    if (a.checks != nullptr) return check(a);
    const detail::Batch& batch = *batch_;
    detail::Block block;
    block.first = a.first_row * batch.group();
    block.unfinished = block.count = a.problems;
    block.starts.assign(a.starts, a.starts + block.count * batch.spec.n);
    block.pending.resize(block.count);
    std::iota(block.pending.begin(), block.pending.end(), 0);
    block.results.resize(batch.spec, block.count);
    SingleBlock feed;
    feed.block = &block;
    detail::open_local_engine(block.count)->run({batch, feed, [] { return true; }});
    for (std::size_t k = 0; k < block.count; ++k) {
      auto& record = *reinterpret_cast<core::Record*>(a.records + k * design.record_bytes);
      record.verdict = block.results.verdict(k);
      record.count = block.results.observations[k];
      std::copy_n(block.results.x(k).data(), detail::Results::width(batch.spec), record.cells());
      a.finished[k] = 1;
    }
  }

  void check(const gpu::Arguments& a) const {
    detail::Batch batch = *batch_;
    detail::SourceRows source = *batch.observations.source;
    std::ranges::fill(source.tolerances, a.stages.check_tolerance);
    batch.observations.source = &source;
    const std::size_t n = batch.spec.n;
    detail::Evaluator evaluator(batch, batch.prepared, a.rows);
    evaluator.for_each(
        0, a.rows, [&](std::size_t k) { return a.first_row + k; },
        [&](std::size_t k) { return a.starts + k * n; },
        [&](std::size_t k, auto cells) {
          double* checked = a.checks + k * (1 + n);
          checked[0] = cells[evaluator.frame().magnitude()];
          for (std::size_t i = 0; i < n; ++i)
            checked[1 + i] = cells[evaluator.frame().gradient() + i];
        });
  }

  void sample(const gpu::Arguments& a) const {
    const auto target = detail::open_target(*batch_, nullptr);
    for (unsigned k = 0; k < a.chains.runs; ++k) {
      const core::ChainOrder& order = a.chains.orders[k];
      const core::Posterior& posterior = order.posterior;
      const std::size_t n = posterior.n, size = posterior.size,
                        rows = (order.steps - order.keep_from - 1) / order.keep_every + 1;
      const auto copy = [](const auto* from, std::size_t count) {
        return std::vector(from, from + count);
      };
      detail::ChainRun run{
          a.chains.rows[k],
          order,
          copy(posterior.free, size),
          copy(posterior.lower, n),
          copy(posterior.upper, n),
          copy(order.archive, order.archived * size),
          copy(order.mean, size),
          copy(order.factor, size * size),
          copy(order.state, (core::kChainCells + n + size) * core::kChains),
          std::vector<double>(rows * core::kChains * (order.keeps_coordinates ? size : n))};
      target->run(run);
      std::ranges::copy(run.state, order.state);
      std::ranges::copy(run.kept, order.kept);
    }
  }

  void sum_nodes(const gpu::Arguments& a) const {
    const std::span strips(a.nodes.strips, a.nodes.count);
    // A strip reaches its cell and its nodes through their first numbers.
    const detail::NodeJob job{
        shape_,
        {a.nodes.cells, std::ranges::max(strips, {}, &core::NodeStrip::cell).cell + 1},
        {a.nodes.nodes, std::ranges::max(strips, {}, &core::NodeStrip::nodes).nodes + 1},
        strips};
    detail::Evaluator evaluator(*batch_, batch_->prepared, strips.size());
    detail::sum_strips(evaluator, job, 0, strips.size(),
                       {a.nodes.sums, strips.size() * job.sums_each()});
  }

  void interior(const gpu::InteriorArguments& a) const {
    const detail::InteriorBatch batch{*plan_, a.settings, a.problems, a.count};
    for (std::size_t k = 0; k < a.count; ++k)
      batch.status(k) = static_cast<double>(Status::cancelled);
    std::size_t next = 0;
    const auto take = [&](std::size_t most) {
      const std::size_t first = std::exchange(next, std::min(next + most, batch.count));
      return detail::RowRange{first, next};
    };
    detail::make_interior_tile(batch, a.count)->run(take, [] { return true; });
    a.control->finished = a.count;
  }

  const detail::InteriorPlan* plan_ = nullptr;
  const detail::Batch* batch_ = nullptr;
  core::NodeShape shape_;
  std::deque<std::string> downloads_;
  std::size_t next_ = 0;
};

}  // namespace superlin::bench
