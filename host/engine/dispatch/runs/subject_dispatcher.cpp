#include "engine/dispatch/runs/subject_dispatcher.hpp"

#include <cmath>

#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/evaluator.hpp"
#include "engine/dispatch/runs/race.hpp"

namespace superlin::detail {
namespace {

/// A run keeps the lanes full for several strips each.
constexpr std::size_t kStripsInARun = 4 * kMostLanes;

template <int kEffects>
struct ShapeWith : core::NodeShape {
  static constexpr int effects = kEffects;
};

/// Each lane walks through a strip, and then takes the next.
void sum_in_lanes(const auto& shape, Evaluator& evaluator, const NodeJob& job, std::size_t next,
                  std::size_t end, double* sums) {
  struct Walk {
    const core::NodeStrip* strip = nullptr;
    const double *cell = nullptr, *node = nullptr;
    double* sums = nullptr;
    int left = 0;
  };
  std::array<Walk, kMostLanes> walks{};
  const Frame frame = evaluator.frame();
  const std::size_t width = job.sums_each();
  std::fill(sums + next * width, sums + end * width, 0);
  for (;;) {
    bool is_busy = false;
    for (std::size_t lane = 0; lane < evaluator.lanes(); ++lane) {
      Walk& walk = walks[lane];
      if (walk.left == 0 && next < end) {
        const core::NodeStrip& strip = job.strips[next];
        if (walk.strip == nullptr || walk.strip->row != strip.row) evaluator.load(lane, strip.row);
        walk = {&strip, &job.cells[strip.cell], &job.nodes[strip.nodes], sums + next++ * width,
                strip.count};
      }
      if (walk.left == 0) continue;
      core::place_node(shape, walk.cell, walk.node, evaluator.cells(lane));
      is_busy = true;
    }
    if (!is_busy) return;
    evaluator.run();
    for (std::size_t lane = 0; lane < evaluator.lanes(); ++lane) {
      Walk& walk = walks[lane];
      if (walk.left == 0) continue;
      const core::Strided<double> cells = evaluator.cells(lane);
      core::add_node(shape, walk.cell, walk.strip->rivals, walk.node, cells[frame.value()],
                     cells + frame.gradient(), walk.sums);
      walk.node += shape.effects + 1;
      --walk.left;
    }
  }
}

}  // namespace

void sum_strips(Evaluator& evaluator, const NodeJob& job, std::size_t first, std::size_t end,
                std::span<double> sums) {
  const auto sum = [&](const auto& shape) {
    sum_in_lanes(shape, evaluator, job, first, end, sums.data());
  };
  switch (job.shape.effects) {
    case 1:
      return sum(ShapeWith<1>{job.shape});
    case 2:
      return sum(ShapeWith<2>{job.shape});
    case 3:
      return sum(ShapeWith<3>{job.shape});
    default:
      return sum(job.shape);
  }
}

void sum_nodes(const Batch& batch, const NodeJob& job, std::span<double> sums, const Solver& solver,
               const Context& context, Outcome& outcome, const std::function<bool()>& go_on) {
  const std::size_t strips = job.strips.size(), width = job.sums_each(),
                    runs = (strips + kStripsInARun - 1) / kStripsInARun,
                    threads = thread_count(batch, solver, context, strips);
  const auto end_of = [&](std::size_t run) { return std::min((run + 1) * kStripsInARun, strips); };
  Race race(runs);
  std::atomic<std::size_t> by_device = 0;
  const Race::Work work{
      strips,
      [&](GpuModule& module, int device) { return module.prepare_nodes(batch, job.shape, device); },
      [&](GpuModule& module, int device, ThreadPool& pool, const std::function<bool()>& is_wanted) {
        const auto read = [&](const double* found) {
          pool.share(runs, kStripsInARun * width * sizeof(double),
                     [&](std::size_t run, std::size_t end) {
                       for (; run < end; ++run) {
                         const std::size_t first = run * kStripsInARun, count = end_of(run) - first;
                         bool is_whole = true;
                         for (std::size_t k = first; k < first + count; ++k)
                           is_whole &= !std::isnan(found[k * width]);
                         if (!is_whole || !race.claim_for_device(run)) continue;
                         std::copy_n(&found[first * width], count * width, &sums[first * width]);
                         by_device += count;
                       }
                     });
        };
        if (const auto engine = module.open_nodes(batch, job.shape, device))
          engine->run(job, read, pool, is_wanted);
      },
      [&] {
        return [&, evaluator = std::make_shared<Evaluator>(batch, batch.prepared, strips)](
                   std::size_t run) {
          sum_strips(*evaluator, job, run * kStripsInARun, end_of(run), sums);
        };
      }};
  race.run(work, batch, threads, solver, context, outcome, go_on);
  outcome.add({by_device > 0 ? Device::cuda : Device::cpu,
               {},
               static_cast<double>(strips),
               static_cast<double>(by_device)});
}

}  // namespace superlin::detail
