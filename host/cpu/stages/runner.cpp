#include "cpu/stages/runner.hpp"

#include <bit>
#include <cmath>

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

void StageRunner::fill(double* points, std::size_t count, std::size_t columns) {
  for (double* point = points; point != points + count * columns * lanes_;
       point += columns * lanes_) {
    // Lanes mostly agree on a point's row, and whole vectors are then copied.
    std::array<std::pair<int, std::size_t>, kMostLanes> origins;
    std::optional<std::pair<int, std::size_t>> common;
    bool agree = true;
    for (unsigned left = sound_; left != 0; left &= left - 1) {
      const int lane = std::countr_zero(left);
      const auto whole = [&](int column) {
        return column < 0
                   ? 0
                   : static_cast<std::size_t>(static_cast<long>(point[column * lanes_ + lane]));
      };
      origins[lane] = {rows_.rank(lane, whole(stages_.row_column)), whole(stages_.which_column)};
      agree = agree && origins[lane] == common.value_or(origins[lane]);
      common = origins[lane];
    }
    if (agree && common) {
      for (const auto& [to, from] : copies_[common->second])
        std::copy_n(from < 0 ? rows_.at(-1, 0) : rows_.at(common->first, from), lanes_,
                    point + to * lanes_);
    }
    for (unsigned left = agree ? 0 : sound_; left != 0; left &= left - 1) {
      const int lane = std::countr_zero(left);
      const double* row = rows_.at(origins[lane].first, 0) + lane;
      for (const auto& [to, from] : copies_[origins[lane].second])
        point[to * lanes_ + lane] = from < 0 ? 0 : row[from * lanes_];
    }
    for (unsigned left = busy_ & ~sound_; left != 0; left &= left - 1) {
      for (const Stages::Slot& slot : stages_.slots)
        point[slot.value * lanes_ + std::countr_zero(left)] = std::nan("");
    }
  }
}

double StageRunner::read(std::size_t lane, std::size_t output, std::size_t number,
                         std::optional<std::size_t> by) {
  if ((sound_ >> lane & 1) == 0 || rows_.rank(lane, number) < 0) return std::nan("");
  const Dual& dual = plan_->outputs[output];
  const int column = by ? dual.slopes[*by] : dual.value;
  return column < 0 ? 0 : rows_.column(lane, column)[rows_.rank(lane, number)];
}

}  // namespace superlin::detail
