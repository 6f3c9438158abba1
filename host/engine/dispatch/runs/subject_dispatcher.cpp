#include "engine/dispatch/runs/subject_dispatcher.hpp"

#include <numeric>

#include "base/machine.hpp"
#include "core/effects/terms.hpp"
#include "engine/dispatch/choice.hpp"
#include "engine/dispatch/device_thread.hpp"
#include "engine/dispatch/runs/race.hpp"

namespace superlin::detail {
namespace {

/// A run keeps the lanes full for several strips each, and repays a thread's start.
constexpr std::size_t kStripsInARun = 4 * kMostLanes, kModesInARun = 256;

void move_in_lanes(const auto& shape, Evaluator& evaluator, const ModeJob& job, RowRange modes,
                   double* moved) {
  const core::ModeLayout at{shape.n, shape.effects};
  const Frame frame = evaluator.frame();
  const auto mode = [&](std::size_t k) { return moved + k * at.size; };
  std::vector<std::size_t> open(modes.size());
  std::iota(open.begin(), open.end(), modes.first);
  for (const std::size_t k : open)
    core::begin_move(shape, job.prior, job.move, job.modes + k * at.size, mode(k));
  while (!open.empty()) {
    evaluator.for_each(
        0, open.size(), [&](std::size_t k) { return job.rows[open[k]]; },
        [&](std::size_t k) {
          double* own = mode(open[k]);
          core::place_effects(shape, job.prior, own + core::ModeLayout::u, own + at.x);
          return own + at.x;
        },
        [&](std::size_t k, core::Strided<double> cells) {
          core::measure_mode(shape, job.prior, cells[frame.value()], cells[frame.magnitude()],
                             cells + frame.gradient(), mode(open[k]));
        });
    std::erase_if(open, [&](std::size_t k) { return !job.move.steps_again(mode(k)); });
  }
}

/// Each lane walks through a strip, and then takes the next.
void sum_in_lanes(const auto& shape, Evaluator& evaluator, const IntegralJob& job, RowRange strips,
                  double* sums) {
  struct Walk {
    const core::Integral* integral = nullptr;
    core::StripNodes nodes{};
    double *cell = nullptr, *sums = nullptr;
  };
  std::array<Walk, kMostLanes> walks{};
  const core::Quadrature& all = job.quadrature;
  const Frame frame = evaluator.frame();
  const std::size_t width = job.sums_each(), rivals = core::cell_size(shape.effects),
                    room = rivals + core::rivals_size(shape.effects);
  std::vector<double> cells(evaluator.lanes() * room);
  std::fill(sums + strips.first * width, sums + strips.end * width, 0);
  for (auto next = static_cast<unsigned>(strips.first);;) {
    bool is_busy = false;
    for (std::size_t lane = 0; lane < evaluator.lanes(); ++lane) {
      Walk& walk = walks[lane];
      if (walk.nodes.count == 0 && next < strips.end) {
        const core::Integral& integral = all.integrals[all.integral_of(next)];
        if (walk.integral != &integral) evaluator.load(lane, integral.row);
        double* cell = &cells[lane * room];
        walk = {&integral, core::begin_strip(shape, all, integral, next, cell, cell + rivals), cell,
                sums + next * width};
        ++next;
      }
      if (walk.nodes.count == 0) continue;
      core::place_node(shape, all.prior.means, walk.cell, walk.nodes.next, evaluator.cells(lane));
      is_busy = true;
    }
    if (!is_busy) return;
    evaluator.run();
    for (std::size_t lane = 0; lane < evaluator.lanes(); ++lane) {
      Walk& walk = walks[lane];
      if (walk.nodes.count == 0) continue;
      const core::Strided<double> found = evaluator.cells(lane);
      core::add_node(shape, walk.cell, walk.cell + rivals, walk.integral->modes - 1,
                     walk.nodes.next, found[frame.value()], found + frame.gradient(), walk.sums);
      walk.nodes.next += shape.effects + 1;
      --walk.nodes.count;
    }
  }
}

/// Modes or strips, which the two sides race for in runs of equal length.
class SubjectRace {
 public:
  SubjectRace(const SubjectWorkers& workers, std::size_t count, std::size_t run_length)
      : workers_(workers), count_(count), length_(run_length) {}

  [[nodiscard]] std::size_t runs() const { return (count_ + length_ - 1) / length_; }
  [[nodiscard]] RowRange of(std::size_t run) const {
    return {run * length_, std::min((run + 1) * length_, count_)};
  }
  bool claim_for_device(std::size_t run) {
    if (!race_.claim_for_device(run)) return false;
    by_device_ += of(run).size();
    return true;
  }

  /// `read` also gets the pool of the device's side, and `on_cpu` an evaluator and a run.
  void run(const auto& job, SubjectTask task, const auto& read, const auto& on_cpu,
           const std::function<bool()>& go_on) {
    const Batch& batch = workers_.batch;
    const Race::Work work{
        count_,
        [&](GpuModule& module, int device) {
          return module.prepare_subjects(batch, job.shape, task, device);
        },
        [&](GpuModule& module, int device, ThreadPool& pool,
            const std::function<bool()>& is_wanted) {
          if (const auto engine = module.open_subjects(batch, job.shape, task, device))
            engine->run(
                job, [&](auto... found) { read(pool, found...); }, pool, is_wanted);
        },
        [&] {
          return [&, evaluator = std::make_shared<Evaluator>(batch, batch.prepared, count_)](
                     std::size_t run) { on_cpu(*evaluator, of(run)); };
        }};
    race_.run(work, batch, workers_.pool, workers_.solver, workers_.context, workers_.outcome,
              go_on);
    workers_.outcome.add({by_device_ > 0 ? Device::cuda : Device::cpu,
                          {},
                          static_cast<double>(count_),
                          static_cast<double>(by_device_)});
  }

 private:
  const SubjectWorkers& workers_;
  std::size_t count_, length_;
  Race race_{runs()};
  std::atomic<std::size_t> by_device_ = 0;
};

}  // namespace

void move_modes(Evaluator& evaluator, const ModeJob& job, RowRange modes, double* moved) {
  with_known_effects(
      job.shape, [&](const auto& shape) { move_in_lanes(shape, evaluator, job, modes, moved); });
}

void sum_strips(Evaluator& evaluator, const IntegralJob& job, RowRange strips, double* sums) {
  with_known_effects(job.shape,
                     [&](const auto& shape) { sum_in_lanes(shape, evaluator, job, strips, sums); });
}

void move_modes(const SubjectWorkers& workers, const ModeJob& job, double* moved) {
  const std::size_t count = job.rows.size(), width = job.width();
  if (count == 0) return;
  // A few modes take the CPU less time than a launch does.
  if (count < Invitation::kFewestProblems) {
    Evaluator evaluator(workers.batch, workers.batch.prepared, count);
    return move_modes(evaluator, job, {0, count}, moved);
  }
  SubjectRace race(workers, count, kModesInARun);
  const auto read = [&](ThreadPool& pool, const double* found, const unsigned char* is_given_up) {
    pool.share(race.runs(), kModesInARun * width * sizeof(double),
               [&](std::size_t run, std::size_t end) {
                 for (; run < end; ++run) {
                   const RowRange own = race.of(run);
                   if (std::count(is_given_up + own.first, is_given_up + own.end, 1) == 0 &&
                       race.claim_for_device(run))
                     std::copy(found + own.first * width, found + own.end * width,
                               moved + own.first * width);
                 }
               });
  };
  race.run(
      job, SubjectTask::move_modes, read,
      [&](Evaluator& evaluator, RowRange modes) { move_modes(evaluator, job, modes, moved); },
      [] { return true; });
}

// The CPU sums strips, so that its threads share even one subject's nodes. A device hands back
// whole integrals, and claims the runs whose strips those spare the CPU.
void integrate(const SubjectWorkers& workers, const IntegralJob& job, double* terms,
               const std::function<bool()>& go_on) {
  const core::Quadrature& all = job.quadrature;
  const std::size_t width = job.width();
  if (all.count == 0) return;
  std::vector<unsigned char> is_open(all.count, 1);
  std::vector<double> sums;
  resize_unwritten(sums, all.strips() * job.sums_each());
  SubjectRace race(workers, all.strips(), kStripsInARun);
  const auto read = [&](ThreadPool& pool, const double* found, const unsigned char* is_given_up) {
    std::copy_n(is_given_up, all.count, is_open.begin());
    pool.copy(terms, found, all.count * width * sizeof(double));
    for (std::size_t run = 0, k = 0; run < race.runs(); ++run) {
      const RowRange own = race.of(run);
      k -= k == all.count || all.integrals[k].first_strip > own.first ? 1 : 0;
      bool is_spared = true;
      for (; k < all.count && all.integrals[k].first_strip < own.end; ++k)
        is_spared = is_spared && is_open[k] == 0;
      if (is_spared) race.claim_for_device(run);
    }
  };
  bool is_stopped = false;
  race.run(
      job, SubjectTask::integrate, read,
      [&](Evaluator& evaluator, RowRange own) { sum_strips(evaluator, job, own, sums.data()); },
      [&] { return !(is_stopped = is_stopped || !go_on()); });
  if (is_stopped || std::ranges::find(is_open, 1) == is_open.end()) return;
  workers.pool.divide(all.count, kModesInARun, [&](std::size_t k, std::size_t end) {
    with_known_effects(job.shape, [&](const auto& shape) {
      for (; k < end; ++k) {
        if (is_open[k] != 0)
          core::conclude_integral(shape, all, all.integrals[k], sums.data(), terms + k * width);
      }
    });
  });
}

}  // namespace superlin::detail
