#include "program/stages/fusion.hpp"

#include <map>

namespace superlin::detail {
namespace {

int place_in(std::vector<int>& list, int item) {
  if (std::ranges::count(list, item) == 0) list.push_back(item);
  return static_cast<int>(std::ranges::find(list, item) - list.begin());
}

/// All steps must be loops. The last must write all that the points receive, and read only the
/// data.
bool can_fuse(const Stages& stages, const StagePlan& plan, const Program& points) {
  if (stages.which_column >= 0 || points.variant == Variant::orthogonal || points.loops.empty() ||
      points.loops[0].rows != 0 || plan.steps.empty() || !plan.steps.back().loop)
    return false;
  const std::vector<Instruction>& body = plan.steps.back().loop->program.loops[0].body;
  const auto is_written = [&](const Dual& output) {
    return std::ranges::any_of(body, [&](const Instruction& in) {
      return in.op == Op::store && in.index == output.value;
    });
  };
  return std::ranges::all_of(plan.outputs, is_written) &&
         std::ranges::none_of(body,
                              [&](const Instruction& in) {
                                return in.op == Op::column && in.index != plan.step_column &&
                                       in.index >
                                           static_cast<int>(plan.sources) + core::kPositionColumn;
                              }) &&
         std::ranges::none_of(plan.steps, [](const StageStep& step) { return !step.loop; });
}

/// Each value gets a slot of its own, so that the stages' last until the point needs them.
class Fuser {
 public:
  Fuser(const Stages& stages, const StagePlan& plan, const Program& points,
        bool has_unit_precision) {
    Program program = points;
    result.first_constant = points.frame.value() + points.outputs;
    const auto variables = static_cast<int>(plan.variables);
    append(plan.steps.back().loop->program.loops[0], [&](Instruction& in) {
      if ((in.op == Op::variable || in.op == Op::assign) && in.index >= variables)
        in.index += result.first_constant - variables;
      if (in.op == Op::column) in.index = place_in(result.of_rows, in.index);
      if (in.op != Op::store) return kKeep;
      return stored_[in.index] = in.operands[0];
    });
    const int zero = slots_++, one = slots_++;
    loop_.prologue.push_back({.op = Op::constant, .result = one, .constant = 1});
    loop_.prologue.push_back({.op = Op::constant, .result = zero});
    const auto sources = slot_sources(stages)[0];
    append(points.loops[0], [&](Instruction& in) {
      const auto [a, b, c] = in.operands;
      if ((in.op == Op::mul || in.op == Op::strong_mul) && (a == one || b == one))
        return a == one ? b : a;
      if (in.op != Op::column) return kKeep;
      if (has_unit_precision && in.index == points.columns - 1) return one;
      const auto source = std::ranges::find(sources, in.index, &std::pair<int, int>::first);
      if (source != sources.end())
        return stored_.contains(source->second) ? stored_[source->second] : zero;
      in.index = static_cast<int>(result.of_rows.size()) + place_in(result.of_points, in.index);
      return kKeep;
    });
    program.loops[0] = std::move(loop_);
    program.columns = static_cast<int>(result.of_rows.size() + result.of_points.size());
    program.slots = std::max(program.slots, slots_);
    result.fused = std::make_unique<Prepared>(std::move(program));
  }

  Fusion result;

 private:
  static constexpr int kKeep = -1;

  /// `adapt` may change an instruction. It returns kKeep, or the slot that stands for it.
  void append(const Loop& from, const auto& adapt) {
    std::map<int, int> slot_of;
    for (const auto part : {&Loop::prologue, &Loop::body}) {
      for (Instruction in : from.*part) {
        for (int& operand : in.operands) operand = operand < 0 ? operand : slot_of.at(operand);
        const int standing = adapt(in);
        if (in.result >= 0)
          in.result = slot_of[in.result] = standing == kKeep ? slots_++ : standing;
        if (standing == kKeep) (loop_.*part).push_back(in);
      }
    }
  }

  Loop loop_;
  int slots_ = 0;
  /// By column of the rows, the slot that the stages would have stored there.
  std::map<int, int> stored_;
};

}  // namespace

std::shared_ptr<const Fusion> fusion_of(const Stages& stages, const Prepared& points,
                                        bool has_unit_precision) {
  return points.compiled.get<Fusion>(has_unit_precision ? "unweighted fusion" : "fusion", [&] {
    const auto plan = plan_of(stages);
    return std::make_shared<Fusion>(
        can_fuse(stages, *plan, points.program)
            ? std::move(Fuser(stages, *plan, points.program, has_unit_precision).result)
            : Fusion());
  });
}

}  // namespace superlin::detail
