// Interpreting a million solves would take hours. So the CPU's engines stand in for the kernels
// that do nearly all the work, and write what those would.
#pragma once

#include <numeric>

#include "core/effects/terms.hpp"
#include "cpu/interior/tile.hpp"
#include "cuda/resident/arguments.hpp"
#include "cuda/resident/interior/interior_arguments.hpp"
#include "cuda/spy.hpp"
#include "emulated/device.hpp"
#include "engine/dispatch/runs/block_solver.hpp"
#include "engine/dispatch/runs/subject_dispatcher.hpp"

namespace superlin::bench {

/// As the module of a call, it learns which batch each thread's launches are for.
class StandIns final : public test::Forwarder {
 public:
  static void install() {
    emulated::device().on_launch = [](const std::string& kernel,
                                      const void* argument) -> std::function<void()> {
      if (kernel == "interior")
        return [a = copy<gpu::InteriorArguments>(argument), own = present] { own.interior(a); };
      using Kernel = void (Launch::*)(const gpu::Arguments&) const;
      const std::map<std::string, Kernel> kernels{
          {"solve", &Launch::solve},           {"sample", &Launch::sample},
          {"steer", &Launch::steer},           {"sum_nodes", &Launch::sum_nodes},
          {"screen", &Launch::screen},         {"keep_lowest", &Launch::keep_lowest},
          {"move_modes", &Launch::move_modes}, {"conclude_integrals", &Launch::conclude_integrals}};
      if (!kernels.contains(kernel)) return nullptr;
      return [a = copy<gpu::Arguments>(argument), own = present, work = kernels.at(kernel)] {
        (own.*work)(a);
      };
    };
  }

  std::unique_ptr<detail::Engine> open(const detail::Batch& batch, int device) override {
    return std::make_unique<Announcing>(Forwarder::open(batch, device));
  }
  std::unique_ptr<detail::Engine> open_blocks(const detail::Batch& batch, int device) override {
    auto engine = Forwarder::open_blocks(batch, device);
    return engine ? std::make_unique<Announcing>(std::move(engine)) : nullptr;
  }
  std::unique_ptr<detail::ChainEngine> open_chains(const detail::Batch& batch,
                                                   const detail::Prepared* gaps,
                                                   int device) override {
    present.batch = &batch;
    return Forwarder::open_chains(batch, gaps, device);
  }
  std::unique_ptr<detail::SubjectEngine> open_subjects(const detail::Batch& batch,
                                                       const core::EffectShape& shape,
                                                       detail::SubjectTask task,
                                                       int device) override {
    present.batch = &batch, present.effects = shape;
    return Forwarder::open_subjects(batch, shape, task, device);
  }
  std::unique_ptr<detail::ScreeningEngine> open_screening(const detail::Batch& batch,
                                                          const core::LinearShape& shape,
                                                          int device) override {
    present.batch = &batch, present.linear = shape;
    return Forwarder::open_screening(batch, shape, device);
  }
  std::unique_ptr<detail::InteriorEngine> open_interior(const detail::InteriorBatch& batch,
                                                        detail::ThreadPool& pool,
                                                        int device) override {
    present.plan = &batch.plan;
    return Forwarder::open_interior(batch, pool, device);
  }

 private:
  struct Launch {
    const detail::Batch* batch;
    const detail::InteriorPlan* plan;
    core::EffectShape effects;
    core::LinearShape linear;

    void solve(const gpu::Arguments& a) const {
      if (std::exchange(a.control->finished, a.problems) == a.problems) return;
      if (a.checks != nullptr) return check(a);
      const auto index = [&](std::size_t k) { return a.listed != nullptr ? a.listed[k] : k; };
      const std::size_t width = batch->start_width(), cells = detail::Results::width(batch->spec);
      detail::Block block;
      block.first = a.first_row * batch->group();
      block.count = a.listed != nullptr ? batch->problems : a.problems;
      block.starts.resize(block.count * width);
      for (std::size_t k = 0; k < a.problems; ++k) {
        block.pending.push_back(index(k));
        std::copy_n(a.starts + k * width, width, &block.starts[index(k) * width]);
      }
      block.results.resize(batch->spec, block.count);
      detail::BlockSolver().solve(*batch, block, [] { return true; });
      for (std::size_t k = 0; k < a.problems; ++k) {
        auto& record = *reinterpret_cast<core::Record*>(
            a.records + k * (sizeof(core::Record) + cells * sizeof(double)));
        record.verdict = block.results.verdict(index(k));
        record.count = block.results.observations[index(k)];
        std::copy_n(block.results.x(index(k)).data(), cells, record.cells());
        a.finished[k] = 1;
      }
    }

    void check(const gpu::Arguments& a) const {
      detail::Batch tighter = *batch;
      detail::SourceRows source = *tighter.observations.source;
      std::ranges::fill(source.tolerances, a.stages.check_tolerance);
      tighter.observations.source = &source;
      const std::size_t n = tighter.spec.n;
      detail::Evaluator evaluator(tighter, tighter.prepared, a.rows);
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
      const auto target = detail::open_target(*batch, nullptr);
      for (unsigned k = 0; k < a.chains.count; ++k) {
        if (a.chains.samplers[k].is_complete) continue;
        target->load(a.chains.rows[k]);
        target->run(a.chains.samplers[k].order);
      }
    }

    void steer(const gpu::Arguments& a) const {  // NOLINT(*-to-static)
      for (core::Sampler& sampler : std::span(a.chains.samplers, a.chains.count)) {
        if (!sampler.is_complete) sampler.advance<core::Alone>();
        if (!sampler.is_complete) ++*a.chains.unfinished;
      }
    }

    void move_modes(const gpu::Arguments& a) const {
      const gpu::SubjectArguments& s = a.subjects;
      detail::Evaluator evaluator(*batch, batch->prepared, s.end - s.first);
      detail::move_modes(
          evaluator, {effects, s.quadrature->prior, *s.move, {s.rows, s.end}, s.quadrature->modes},
          {s.first, s.end}, s.found);
    }

    void sum_nodes(const gpu::Arguments& a) const {
      const gpu::SubjectArguments& s = a.subjects;
      detail::Evaluator evaluator(*batch, batch->prepared, s.end - s.first);
      detail::sum_strips(evaluator, {effects, *s.quadrature, 0}, {s.first, s.end}, s.sums);
    }

    void conclude_integrals(const gpu::Arguments& a) const {
      const core::Quadrature& all = *a.subjects.quadrature;
      for (std::size_t k = 0; k < all.count; ++k)
        core::conclude_integral(effects, all, all.integrals[k], a.subjects.sums,
                                a.subjects.found + k * (1 + all.prior.values));
    }

    void screen(const gpu::Arguments& a) const {
      const gpu::ScreeningArguments& s = a.screening;
      const std::size_t n = batch->spec.n;
      detail::Evaluator evaluator(*batch, batch->prepared, s.end - s.first);
      const detail::Frame& frame = evaluator.frame();
      std::vector<double> work(core::LinearShape::work_cells(linear.n));
      const auto row = [&](std::size_t k) { return s.rows[k / s.plan->count]; };
      for (std::size_t first = s.first; first < s.end; first += evaluator.lanes()) {
        const std::size_t end = std::min<std::size_t>(first + evaluator.lanes(), s.end);
        for (std::size_t k = first; k < end; ++k) {
          evaluator.load(k - first, row(k));
          for (std::size_t i = 0; i < n; ++i)
            evaluator.cells(k - first)[linear.n + i] = s.candidates[k * n + i];
        }
        evaluator.run();
        for (std::size_t k = first; k < end; ++k) {
          const auto cells = evaluator.cells(k - first);
          s.costs[k] = core::solve_for_linear(
              linear, cells[frame.value()], cells + frame.gradient(), batch->lower[row(k)],
              batch->upper[row(k)], s.candidates + k * n, work.data());
        }
      }
    }

    void keep_lowest(const gpu::Arguments& a) const {
      const gpu::ScreeningArguments& s = a.screening;
      const int n = batch->spec.n;
      for (std::size_t fit = 0; fit < a.rows; ++fit)
        s.plan->keep_all(n, fit, s.costs, s.candidates, s.kept);
    }

    void interior(const gpu::InteriorArguments& a) const {
      const detail::InteriorBatch own{*plan, a.settings, a.problems, a.count};
      for (std::size_t k = 0; k < a.count; ++k)
        own.status(k) = static_cast<double>(Status::cancelled);
      std::size_t next = 0;
      const auto take = [&](std::size_t most) {
        const std::size_t first = std::exchange(next, std::min(next + most, own.count));
        return detail::RowRange{first, next};
      };
      detail::make_interior_tile(own, a.count)->run(take, [] { return true; });
      a.control->finished = a.count;
    }
  };

  /// Several of a thread's engines may be open at once.
  class Announcing final : public detail::Engine {
   public:
    explicit Announcing(std::unique_ptr<detail::Engine> engine) : engine_(std::move(engine)) {}
    void run(const detail::Job& job) override { present.batch = &job.batch, engine_->run(job); }

   private:
    std::unique_ptr<detail::Engine> engine_;
  };

  template <class T>
  static T copy(const void* bytes) {
    T own;
    std::memcpy(&own, bytes, sizeof own);
    return own;
  }

  static inline thread_local Launch present{};
};

}  // namespace superlin::bench
