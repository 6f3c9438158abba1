#include "cpu/stages/runner.hpp"

#include <bit>
#include <cmath>
#include <cstring>

namespace superlin::detail {

StageRunner::StageRunner(const Stages& stages, const SourceRows& source, const Kernels& kernels)
    : stages_(stages),
      source_(source),
      plan_(plan_of(stages)),
      lanes_(kernels.width),
      rows_(*plan_, lanes_, source.most_rows) {
  int slots = 0;
  for (const StageStep& step : plan_->steps) {
    loops_.push_back(step.loop ? evaluator_for(*step.loop, kernels) : nullptr);
    integrators_.push_back(step.ode ? std::make_unique<Integrator>(step, kernels, rows_) : nullptr);
    if (step.loop) slots = std::max(slots, loops_.back()->slots());
  }
  slots_ = std::make_unique<Buffer>(slots * lanes_);
  for (const std::vector<std::size_t>& received : stages.received) {
    auto& copies = copies_.emplace_back();
    for (std::size_t k = 0; k < stages.slots.size(); ++k) {
      const Dual* output = k < received.size() ? &plan_->outputs[received[k]] : nullptr;
      copies.emplace_back(stages.slots[k].value, output != nullptr ? output->value : -1);
      for (const auto& [i, column] : stages.slots[k].slopes)
        copies.emplace_back(column, output != nullptr ? output->slopes[i] : -1);
    }
  }
}

StageRows::Fault StageRunner::load(std::size_t lane, std::size_t fit) {
  const StageRows::Fault fault = rows_.load(lane, source_, fit);
  const bool is_faulty = fault.kind != StageRows::Fault::none || rows_.count(lane) == 0;
  faulty_ = (faulty_ & ~(1U << lane)) | (is_faulty ? 1U << lane : 0);
  tolerances_[lane] = source_.tolerances[fit];
  return fault;
}

void StageRunner::run(const double* parameters, unsigned busy) {
  std::copy_n(parameters, plan_->variables * lanes_, rows_.frame());
  busy_ = busy;
  sound_ = busy & ~faulty_;
  std::size_t longest = 0;
  for (unsigned left = sound_; left != 0; left &= left - 1)
    longest = std::max(longest, rows_.count(std::countr_zero(left)));
  for (std::size_t k = 0; k < plan_->steps.size(); ++k) {
    if (loops_[k]) {
      loops_[k]->run({rows_.frame(), slots_->data(), rows_.at(-1, 0), longest});
    } else if (integrators_[k]) {
      sound_ &= ~integrators_[k]->run(sound_, tolerances_);
    } else {
      for (unsigned left = sound_; left != 0; left &= left - 1)
        operators_.run(plan_->steps[k], std::countr_zero(left));
    }
  }
}

void StageRunner::fill_lanes(double* points, std::size_t count, std::size_t columns, auto lanes) {
  const int first = sound_ == 0 ? 0 : std::countr_zero(sound_);
  bool ranks_agree = sound_ != 0;
  for (unsigned left = sound_; left != 0; left &= left - 1)
    ranks_agree = ranks_agree && rows_.has_same_ranks(first, std::countr_zero(left));
  for (double* point = points; point != points + count * columns * lanes;
       point += columns * lanes) {
    const auto whole = [&](int column, int lane) {
      return column < 0 ? 0
                        : static_cast<std::size_t>(static_cast<long>(point[column * lanes + lane]));
    };
    // Lanes mostly agree on a point's row, and whole vectors are then copied.
    bool agree = ranks_agree;
    for (const int column : {stages_.row_column, stages_.which_column}) {
      if (column < 0) continue;
      const double* cells = point + column * lanes;
      unsigned others = 0;
      for (std::size_t lane = 0; lane < lanes; ++lane)
        others |= unsigned{cells[lane] != cells[first]} << lane;
      agree = agree && (others & sound_) == 0;
    }
    if (agree) {
      const double* row = rows_.at(rows_.rank(first, whole(stages_.row_column, first)), 0);
      for (const auto& [to, from] : copies_[whole(stages_.which_column, first)])
        std::memcpy(point + to * lanes, from < 0 ? rows_.at(-1, 0) : row + from * lanes,
                    lanes * sizeof(double));
    }
    for (unsigned left = agree ? 0 : sound_; left != 0; left &= left - 1) {
      const int lane = std::countr_zero(left);
      const double* row = rows_.at(rows_.rank(lane, whole(stages_.row_column, lane)), 0) + lane;
      for (const auto& [to, from] : copies_[whole(stages_.which_column, lane)])
        point[to * lanes + lane] = from < 0 ? 0 : row[from * lanes];
    }
    for (unsigned left = busy_ & ~sound_; left != 0; left &= left - 1) {
      for (const Stages::Slot& slot : stages_.slots)
        point[slot.value * lanes_ + std::countr_zero(left)] = std::nan("");
    }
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
  if ((sound_ >> lane & 1) == 0 || rows_.rank(lane, number) < 0) return std::nan("");
  const Dual& dual = plan_->outputs[output];
  const int column = by ? dual.slopes[*by] : dual.value;
  return column < 0 ? 0 : rows_.column(lane, column)[rows_.rank(lane, number)];
}

}  // namespace superlin::detail
