#include "cpu/stages/runner.hpp"

#include <bit>
#include <cmath>
#include <cstring>

#include "cpu/stages/integrator.hpp"

namespace superlin::detail {

StageRunner::StageRunner(const Stages& stages, const SourceRows& source, const Kernels& kernels)
    : stages_(stages),
      source_(source),
      plan_(plan_of(stages)),
      kernels_(kernels),
      lanes_(kernels.width),
      rows_(*plan_, lanes_, source.most_rows),
      copies_(slot_sources(stages)) {
  int slots = 0;
  for (const StageStep& step : plan_->steps) {
    loops_.push_back(step.loop ? evaluator_for(*step.loop, kernels) : nullptr);
    integrators_.push_back(step.ode ? std::make_unique<Integrator>(step, kernels, rows_) : nullptr);
    views_.push_back(step.loop || step.ode ? core::OperatorView{}
                                           : rows_.views().of_operator(step));
    if (step.loop) slots = std::max(slots, loops_.back()->slots());
  }
  slots_ = std::make_unique<Buffer>(slots * lanes_);
}

StageRunner::~StageRunner() = default;

std::string StageRunner::failure(std::size_t lane, const std::string& axis) const {
  for (const auto& integrator : integrators_) {
    if (integrator && (integrator->failed() >> lane & 1) != 0)
      return integrator->failure(lane, axis);
  }
  return {};
}

core::RowFault StageRunner::load(std::size_t lane, std::size_t fit) {
  const core::RowFault fault = rows_.load(lane, source_, fit);
  const bool is_faulty = fault.kind != core::RowFault::none || rows_[lane].count() == 0;
  faulty_ = (faulty_ & ~(1U << lane)) | (is_faulty ? 1U << lane : 0);
  tolerances_[lane] = source_.tolerances[fit];
  return fault;
}

unsigned StageRunner::run_some(const double* parameters, unsigned wanted, unsigned busy,
                               double operations) {
  std::size_t systems = 0;
  for (const StageStep& step : plan_->steps) {
    systems += step.ode ? 1 : 0;
    if (step.loop)
      operations +=
          static_cast<double>(source_.most_rows * step.loop->program.loops[0].body.size());
  }
  // A fit that one system left open would begin the other again.
  return run(parameters, wanted, plan_->steps.size(), busy, systems == 1 ? operations : HUGE_VAL);
}

unsigned StageRunner::run(const double* parameters, unsigned wanted, std::size_t steps,
                          unsigned busy, double patience) {
  std::copy_n(parameters, plan_->variables * lanes_, rows_.frame());
  busy_ = wanted;
  sound_ = wanted & ~faulty_;
  unsigned open = 0;
  std::size_t longest = 0;
  for_each_lane(sound_, [&](std::size_t lane) {
    longest = std::max<std::size_t>(longest, rows_[lane].count());
  });
  for (std::size_t k = 0; k < steps; ++k) {
    if (loops_[k]) {
      loops_[k]->run({rows_.frame(), slots_->data(), rows_.at(0), longest});
    } else if (plan_->steps[k].op == Op::lookup) {
      kernels_.look_up(views_[k], rows_.at(0), plan_->columns, static_cast<int>(longest));
    } else if (integrators_[k]) {
      integrators_[k]->run(sound_, busy, tolerances_, patience);
      open |= integrators_[k]->open();
      sound_ &= ~(integrators_[k]->failed() | open);
    } else {
      for_each_lane(sound_, [&](std::size_t lane) {
        operators_.run(plan_->steps[k].op, views_[k], rows_[lane]);
      });
    }
  }
  busy_ &= ~open;
  return open;
}

void StageRunner::fill_lanes(double* points, std::size_t count, std::size_t columns, auto lanes) {
  const std::size_t first = sound_ == 0 ? 0 : std::countr_zero(sound_);
  bool are_in_order = true;
  for_each_lane(
      sound_, [&](std::size_t lane) { are_in_order = are_in_order && rows_[lane].is_in_order(); });
  const bool ranks_agree =
      sound_ != 0 && (are_in_order || source_.columns[plan_->axis.value_or(0)].is_common);
  for (double* point = points; point != points + count * columns * lanes;
       point += columns * lanes) {
    const auto whole = [&](int column, std::size_t lane) {
      return column < 0 ? 0 : static_cast<int>(point[column * lanes + lane]);
    };
    // A prior names the first row even where that was left out, and reads nothing of it.
    const auto row_of = [&](std::size_t lane) {
      return rows_.at(std::max(rows_[lane].rank(whole(stages_.row_column, lane)), 0));
    };
    // Lanes mostly agree on a point's row, and whole vectors are then copied.
    bool agree = ranks_agree;
    for (const int column : {stages_.row_column, stages_.which_column}) {
      if (column < 0) continue;
      const double* cells = point + column * lanes;
      // The bytes are compared first, which is quick, and settles the usual case.
      // NOLINTNEXTLINE(bugprone-suspicious-memory-comparison)
      if (std::memcmp(cells, cells + 1, (lanes - 1) * sizeof(double)) != 0)
        for_each_lane(sound_,
                      [&](std::size_t lane) { agree = agree && cells[lane] == cells[first]; });
    }
    if (agree) {
      static constexpr double kZeros[kMostLanes] = {};
      const double* row = row_of(first);
      for (const auto& [to, from] : copies_[whole(stages_.which_column, first)])
        std::memcpy(point + to * lanes, from < 0 ? kZeros : row + from * lanes,
                    lanes * sizeof(double));
    }
    for_each_lane(agree ? 0 : sound_, [&](std::size_t lane) {
      const double* row = row_of(lane) + lane;
      for (const auto& [to, from] : copies_[whole(stages_.which_column, lane)])
        point[to * lanes + lane] = from < 0 ? 0 : row[from * lanes];
    });
    for_each_lane(busy_ & ~sound_, [&](std::size_t lane) {
      for (const Stages::Slot& slot : stages_.slots)
        point[slot.value * lanes + lane] = std::nan("");
    });
  }
}

void StageRunner::fill(double* points, std::size_t count, std::size_t columns) {
  if (lanes_ == 8)
    return fill_lanes(points, count, columns, std::integral_constant<std::size_t, 8>());
  if (lanes_ == 16)
    return fill_lanes(points, count, columns, std::integral_constant<std::size_t, 16>());
  fill_lanes(points, count, columns, lanes_);
}

double StageRunner::read(std::size_t lane, std::size_t output, std::size_t number,
                         std::optional<std::size_t> by) {
  const int rank = (sound_ >> lane & 1) != 0 ? rows_[lane].rank(static_cast<int>(number)) : -1;
  if (rank < 0) return std::nan("");
  const Dual& dual = plan_->outputs[output];
  const int column = by ? dual.slopes[*by] : dual.value;
  return column < 0 ? 0 : rows_[lane].row(rank)[column];
}

}  // namespace superlin::detail
