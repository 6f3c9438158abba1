#include "control/simulation.hpp"

#include <algorithm>
#include <cmath>

#include "base/parallel.hpp"
#include "control/interval.hpp"
#include "engine/dispatch/evaluator.hpp"
#include "program/schedule.hpp"

namespace superlin::detail {
namespace {

constexpr double kLeastSizeShare = 1e-6;

/// Both programs read the states, the sums, the parameters, the controls, the time and the step's
/// length. The step's gives the next states and sums; the ends' gives the initial states, the
/// duration and the cost.
std::shared_ptr<const Prepared> simulation_program(const ControlModel& model, bool is_step) {
  return model.programs.get<Prepared>(is_step ? "step" : "ends", [&] {
    Graph graph;
    HorizonPoint point{model, graph};
    int variables = 0;
    point.x = point.leaves(model.states.size(), variables);
    point.sums = point.leaves(model.summands.size(), variables);
    point.p = point.leaves(model.parameters(), variables);
    point.u = point.leaves(model.controls, variables);
    const std::vector<NodeId> clock = point.leaves(2, variables);
    point.time = clock[0];
    std::vector<NodeId> nodes;
    if (is_step) {
      point.advance(clock[1]);
      nodes = point.x;
      nodes.insert(nodes.end(), point.sums.begin(), point.sums.end());
    } else {
      for (const NodeId node : model.initial) nodes.push_back(point.at(node));
      nodes.push_back(model.is_map() ? graph.constant(static_cast<double>(model.intervals))
                                     : point.at(model.duration));
      nodes.push_back(point.at(model.objective));
    }
    Program program;
    program.frame = {variables, static_cast<int>(model.constants), static_cast<int>(nodes.size())};
    program.outputs = program.frame.gradient() - program.frame.value();
    std::vector<LoopOutput> outputs;
    for (const NodeId node : nodes)
      outputs.push_back({node, {program.frame.extra() + static_cast<int>(outputs.size())}});
    schedule(single_term(graph, nodes.back(), variables), outputs, program);
    return std::make_shared<Prepared>(std::move(program));
  });
}

}  // namespace

class Simulator::Lanes {
 public:
  Lanes(const Simulator& simulator, std::size_t count)
      : model_(simulator.model_),
        shooting_(simulator.shooting_),
        step_(simulator.batch_, simulator.step_, count),
        ends_(simulator.batch_, simulator.ends_, count) {}

  [[nodiscard]] std::size_t size() const { return step_.lanes(); }

  void run(std::span<Run> runs, std::size_t parts, bool writes_states) {
    const core::interior::Stages& stages = shooting_.stages;
    const std::size_t steps = parts * model_.steps, lanes = size();
    const bool compares = !writes_states && steps > 0;
    sizes_.assign(runs.size() * states_, 0), gaps_ = sizes_;
    begin(runs, steps);
    double *inputs = step_.cells(0).data, *time = inputs + clock_ * lanes;
    const double* outputs = inputs + step_.frame().extra() * lanes;
    for (int node = 0;; ++node) {
      for (std::size_t lane = 0; lane < runs.size() && writes_states; ++lane)
        write_states(step_.cells(lane), runs[lane].history + stages.state(node, 0));
      for (std::size_t at = 0; at < runs.size() * states_ && compares; ++at) {
        const double own = runs[at / states_].history[stages.state(node, 0) + at % states_];
        sizes_[at] = std::max(sizes_[at], std::abs(own));
        gaps_[at] = std::max(gaps_[at], std::abs(step_.cells(at / states_)[at % states_] - own));
      }
      if (node == stages.intervals) break;
      for (std::size_t lane = 0; lane < runs.size() && steps > 0; ++lane) {
        for (std::size_t i = 0; i < model_.controls; ++i)
          step_.cells(lane)[controls_ + i] = runs[lane].history[stages.control(node, 0) + i];
      }
      for (std::size_t k = 0; k < steps; ++k) {
        for (std::size_t lane = 0; lane < lanes; ++lane)
          time[lane] = static_cast<double>(node * steps + k) * time[lanes + lane];
        step_.run();
        std::copy_n(outputs, parameters_ * lanes, inputs);
      }
    }
    std::copy_n(inputs, parameters_ * lanes, ends_.cells(0).data);
    ends_.run();
    for (std::size_t lane = 0; lane < runs.size(); ++lane)
      runs[lane].cost = ends_.cells(lane)[ends_.frame().extra() + states_ + 1];
    for (std::size_t at = 0; at < gaps_.size() && compares; ++at) {
      // A state that stays at 0 has only rounding for a size.
      const double largest =
          std::ranges::max(std::span(sizes_).subspan(at / states_ * states_, states_));
      double& drift = runs[at / states_].drift;
      drift = std::fmax(drift, gaps_[at] / std::max(sizes_[at], kLeastSizeShare * largest));
    }
  }

 private:
  void begin(std::span<Run> runs, std::size_t steps) {
    for (std::size_t lane = 0; lane < runs.size(); ++lane) {
      step_.load(lane, runs[lane].row), ends_.load(lane, runs[lane].row);
      for (std::size_t i = 0; i < model_.parameters(); ++i)
        step_.cells(lane)[parameters_ + i] = ends_.cells(lane)[parameters_ + i] =
            runs[lane].history[shooting_.stages.parameter(0) + i];
    }
    ends_.run();
    for (std::size_t lane = 0; lane < runs.size(); ++lane) {
      const auto found = ends_.cells(lane) + ends_.frame().extra();
      for (std::size_t i = 0; i < parameters_; ++i)
        step_.cells(lane)[i] = i < states_ ? found[i] : 0;
      runs[lane].duration = found[states_];
      step_.cells(lane)[clock_ + 1] =
          found[states_] / static_cast<double>(model_.intervals * steps);
    }
  }

  void write_states(core::Strided<double> cells, double* out) const {
    for (std::size_t i = 0; i < states_; ++i) *out++ = cells[i];
    for (const std::size_t sum : shooting_.carried_sums) *out++ = cells[states_ + sum];
  }

  const ControlModel& model_;
  const Shooting& shooting_;
  Evaluator step_, ends_;
  /// By run and state.
  std::vector<double> sizes_, gaps_;
  /// The count of the states, and where the other inputs begin.
  std::size_t states_ = model_.states.size(), parameters_ = states_ + model_.summands.size(),
              controls_ = parameters_ + model_.parameters(), clock_ = controls_ + model_.controls;
};

Simulator::Simulator(const ControlModel& model, const Shooting& shooting, Rows constants)
    : model_(model),
      shooting_(shooting),
      step_(simulation_program(model, true)),
      ends_(simulation_program(model, false)) {
  function_.constants = model.constants;
  batch_.function = &function_;
  batch_.constants = constants;
}

void Simulator::go(std::span<Run> runs, std::size_t parts, bool writes_states,
                   std::size_t threads) const {
  constexpr std::size_t kRunsForAThread = 64;
  if (runs.empty()) return;
  in_parallel(runs.size(), threads, kRunsForAThread, [&](std::size_t first, std::size_t end) {
    for (Lanes lanes(*this, end - first); first < end; first += lanes.size())
      lanes.run(runs.subspan(first, std::min(lanes.size(), end - first)), parts, writes_states);
  });
}

}  // namespace superlin::detail
