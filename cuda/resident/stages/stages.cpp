#include "cuda/resident/stages/stages.hpp"

#include <fmt/format.h>

#include "core/ode/timetable.hpp"
#include "cuda/resident/stages/fusion.hpp"
#include "cuda/resident/stages/systems.hpp"
#include "cuda/runtime/generate.hpp"
#include "program/ode/view.hpp"

namespace superlin::gpu {
namespace {

/// The device's memory for the rows and jumps of one place.
constexpr std::size_t kMostPlaceBytes = 6 << 20;
/// A launch cannot end within an evaluation, so that may take no more than this.
constexpr double kMostStageOperations = 1e7;
/// The room for the repeats of one dose.
constexpr std::size_t kMostRepeats = 64;

struct ArenaMemory {
  Arena& arena;

  template <class T>
  const T* keep(std::span<const T> items) {
    return arena.copy(items);
  }
  template <class T>
  const T* point_at(std::span<const T> items) {
    return arena.copy(items);
  }
};

std::size_t room_for_jumps(const detail::OdePlan& ode, std::size_t rows) {
  std::size_t jumps = ode.timed_switches.size() + (ode.starts_steady || ode.needs_probe() ? 1 : 0);
  for (const core::InputSource& input : ode.inputs)
    jumps += 1 + (input.knots > 0 ? input.knots : rows);
  for (const core::EventSource& event : ode.events) {
    if (event.schedule == core::EventSource::triggered) continue;
    jumps += (event.rate_state > 0 ? 2 : 1) *
             (kMostRepeats + (event.schedule == core::EventSource::once ? 0 : rows));
  }
  return jumps;
}

std::vector<core::StepMethod> methods_of(const detail::OdePlan& ode) {
  std::vector methods{core::kExplicitMethod, core::kStiffMethod};
  if (ode.needs_probe()) methods.push_back(core::kProbe);
  return methods;
}

}  // namespace

DeviceStages::DeviceStages(const detail::Batch& batch)
    : stages_(batch.function->stages),
      observations_(batch.observations),
      plan_(plan_of(*stages_)),
      fusion_(fusion_for(batch)),
      are_systems_in_registers_(has_systems_in_registers(*plan_, batch)),
      columns_(fusion_ ? unfused_columns(*plan_) : plan_->columns) {
  if (batch.spec.n > kMostStagedVariables)
    throw DeviceError(
        fmt::format("on a GPU, a model with a curve, an operator or an ODE may have {} parameters, "
                    "and this has {}",
                    kMostStagedVariables, batch.spec.n));
  std::size_t instructions = instructions_in(batch.program());
  for (const detail::StageStep& step : plan_->steps) {
    if (step.loop) instructions += instructions_in(step.loop->program);
    if (!step.ode) continue;
    most_jumps_ =
        std::max(most_jumps_, room_for_jumps(*step.ode, batch.observations.source->most_rows));
    for (const core::StepMethod method : methods_of(*step.ode)) {
      require_compilable(instructions);
      std::size_t own = 0;
      for (const auto& part : *step.ode->programs(method)) own += instructions_in(part->program);
      instructions += own;
      longest_step_ = std::max(longest_step_, own);
    }
  }
  require_compilable(instructions_ = instructions);
  if (operations() > kMostStageOperations || place_bytes() > kMostPlaceBytes)
    throw DeviceError(
        fmt::format("a fit of {} rows is too long for a GPU's thread under this model's operators",
                    batch.observations.source->most_rows));
}

double DeviceStages::operations() const {
  const std::size_t rows = observations_.source->most_rows;
  const std::size_t convolutions =
      std::ranges::count(plan_->steps, detail::Op::convolve, &detail::StageStep::op);
  return plan_->operations(rows) +
         static_cast<double>(convolutions * rows * rows * (plan_->variables + 1));
}

std::size_t DeviceStages::numbers_in_a_place() const {
  return std::max<std::size_t>(observations_.source->most_rows, 1) * columns_;
}

std::size_t DeviceStages::place_bytes() const {
  return sizeof(double) * numbers_in_a_place() + sizeof(core::Jump) * most_jumps_;
}

std::string DeviceStages::variant() const {
  std::string words = are_systems_in_registers_ ? "in registers" : "in memory";
  if (!fusion_) return words;
  words += observations_.has_unit_precision() ? ", fused without weights:" : ", fused:";
  words += fmt::format(" {} staged,", staged_source(*fusion_, *plan_, *observations_.source));
  for (const core::Column& column : observations_.source->columns)
    words += fmt::format(" {}{}", static_cast<int>(column.element), column.is_common ? "c" : "");
  return words;
}

std::string DeviceStages::step_source(std::size_t number, bool is_rough) const {
  const detail::StageStep& step = plan_->steps[number];
  if (step.loop) {
    const detail::Program& program = step.loop->program;
    std::string source;
    for (int k = 0; k < program.outputs; ++k)
      source += fmt::format("  frame[{}] = 0;\n", program.frame.value() + k);
    return source + stage_loop_source(program, false, is_rough);
  }
  if (step.ode) {
    const detail::OdePlan& ode = *step.ode;
    std::string source;
    for (const core::StepMethod method : methods_of(ode)) {
      if (is_rough && method != core::kExplicitMethod) continue;
      source += fmt::format("  if (method == {}) {{\n", static_cast<int>(method));
      for (const auto& part : *ode.programs(method))
        source += stage_loop_source(part->program, true, is_rough);
      source += "  return;\n  }\n";
    }
    return fmt::format(
        "  {{\n  core::SystemView system = fits.system({});\n{}"
        "  if (!fits.template integrate<{}, {}, {}, {}, {}, {}>(system, [&](double* columns, int "
        "method) "
        "{{\n{}}})) return false;\n  }}\n",
        number, are_systems_in_registers_ ? constant_columns_source(*plan_, step) : "", ode.width,
        ode.end_of_carried, room_for_jumps(ode, 1) > 0, ode.needs_probe(), ode.has_steady_doses,
        is_rough, source);
  }
  const std::string operands = fmt::format("operators[{}], rows", number);
  switch (step.op) {
    case detail::Op::convolve:
      return fmt::format("  {{ core::DirectConvolver sums; core::convolve_rows({}, sums); }}\n",
                         operands);
    case detail::Op::lookup:
      return fmt::format(
          "  core::look_up<{}, {}>(operators[{}], rows.row(0), kStageColumns, rows.count());\n",
          step.table->places.size(), step.table->is_cubic, number);
    case detail::Op::transform:
      return fmt::format("  core::multiply_rows({});\n", operands);
    case detail::Op::held:
      return fmt::format("  core::hold_column({});\n", operands);
    default:
      return fmt::format("  core::interpolate_column({});\n", operands);
  }
}

std::shared_ptr<const detail::Prepared> DeviceStages::rough_program(
    std::shared_ptr<const detail::Prepared> points) const {
  if ((has_systems() && !are_systems_in_registers_) || plan_->has(detail::Op::convolve) ||
      plan_->has(detail::Op::transform) || 2 * instructions_ > kMostInstructions)
    return nullptr;
  if (!fusion_) return points;
  // Both loops are given their columns by one function.
  const auto own = fusion_of(*stages_, *points, observations_.has_unit_precision());
  if (own->of_rows != fusion_->of_rows || own->of_points != fusion_->of_points) return nullptr;
  return {own, own->fused.get()};
}

std::string DeviceStages::source(bool is_rough) const {
  const detail::Stages& stages = *stages_;
  std::string steps, rough_steps, slots, failure;
  for (std::size_t k = 0; k < plan_->steps.size() - (fusion_ ? 1 : 0); ++k) {
    steps += step_source(k, false);
    if (is_rough) rough_steps += step_source(k, true);
  }
  int which = 0;
  for (const auto& copies : slot_sources(stages)) {
    slots += fmt::format("  if (which == {}) {{\n", which++);
    for (const auto& [to, from] : copies)
      slots +=
          fmt::format("  columns[{}] = {};\n", to, from < 0 ? "0" : fmt::format("row[{}]", from));
    slots += "  }\n";
  }
  for (const detail::Stages::Slot& slot : stages.slots)
    failure += fmt::format("  if (!is_sound) columns[{}] = core::not_a_number();\n", slot.value);
  return fmt::format(
      R"({}#include "core/ode/system.hpp"
#include "core/stages/operators.hpp"
#include "cuda/resident/arguments.hpp"
namespace superlin::gpu {{
inline constexpr int kStageVariables = {}, kStageConstants = {}, kStageColumns = {}, kNumberColumn = {}, kWhichColumn = {};
inline constexpr bool kIsFused = {};
inline constexpr int kSources = {}, kConstantsBeforeFusion = {}, kStagedSource = {};
__shared__ double source_stage[kStagedSource < 0 ? 1 : kCommonStage];
template <class Fits>
SUPERLIN_SMALL bool run_stages(Fits& fits, const core::OperatorView* operators, const core::FitRows& rows, double* frame) {{
{}  return true;
}}
template <class Fits>
SUPERLIN_SMALL bool run_stages(Fits& fits, const core::OperatorView* operators, const core::FitRows& rows, float* frame) {{
{}  return true;
}}
template <class T>
SUPERLIN_SMALL void read_slots(core::Strided<double> row, int which, bool is_sound, T* columns) {{
{}{}}}
template <class T>
SUPERLIN_SMALL void read_fused(const void* const* sources, core::Size begin, const core::FitRows& rows, int row, const T* own, T* columns) {{
{}}}
}}
#include "cuda/resident/stages/stages.cuh"
)",
      steps.find("series::") != std::string::npos ? "#include \"host/graph/special.hpp\"\n" : "",
      plan_->variables, plan_->constants, columns_, stages.row_column, stages.which_column,
      fusion_ != nullptr, plan_->sources,
      fusion_ ? plan_->steps.back().loop->program.frame.constants : 0,
      fusion_ ? staged_source(*fusion_, *plan_, *observations_.source) : -1, steps, rough_steps,
      slots, failure, fusion_ ? fused_columns_source(*fusion_, stages, *observations_.source) : "");
}

void DeviceStages::lay_out_common(Arena& arena, StageArguments& a) const {
  ArenaMemory memory{arena};
  detail::StageViews views(*plan_, memory);
  std::vector<core::OperatorView> operators;
  std::vector<core::SystemView> systems;
  for (const detail::StageStep& step : plan_->steps) {
    operators.push_back(step.loop || step.ode ? core::OperatorView{} : views.of_operator(step));
    systems.push_back(step.ode ? view_of_system(step, views) : core::SystemView{});
  }
  a.demands = arena.copy(std::vector{views.demands()});
  a.operators = arena.copy(operators);
  a.systems = arena.copy(systems);
  a.most_jumps = static_cast<int>(most_jumps_);
  a.most_steps = static_cast<int>(kMostStageOperations / static_cast<double>(longest_step_));
}

std::size_t DeviceStages::input_bytes(detail::RowRange rows) const {
  const detail::SourceRows& source = *observations_.source;
  std::size_t bytes = 0;
  for (std::size_t c = 0; c < source.columns.size(); ++c) {
    if (plan_->needs[c] != core::kUnread && !source.columns[c].is_common)
      bytes += source.columns[c].element_bytes();
  }
  return rows.size() * (bytes * source.most_rows + sizeof(double) + sizeof(Size));
}

void DeviceStages::lay_out_inputs(Arena& arena, detail::RowRange rows, StageArguments& a) const {
  const detail::SourceRows& source = *observations_.source;
  const auto number = [&](std::size_t k) { return observations_.number(rows.first + k); };
  std::vector<Size> offsets{0};
  for (std::size_t k = 0; k < rows.size() && source.offsets != nullptr; ++k)
    offsets.push_back(offsets.back() + source.size(number(k)));
  const core::Extents own{source.per_fit, source.offsets != nullptr ? offsets.data() : nullptr};
  std::vector<core::Column> columns = source.columns;
  for (std::size_t c = 0; c < columns.size(); ++c) {
    const core::Column all = columns[c];
    const std::size_t fits = plan_->needs[c] == core::kUnread ? 0
                             : all.is_common                  ? 1
                                                              : rows.size(),
                      bytes = all.element_bytes();
    char* there = arena.take<char>(own.begin(fits) * bytes);
    columns[c].data = there;
    arena.share(fits, source.most_rows * bytes, [&](std::size_t first, std::size_t end) {
      for (std::size_t k = first; k < end; ++k)
        std::copy_n(source.values(all, number(k)).address(0), own.size(k) * bytes,
                    arena.on_host(there) + own.begin(k) * bytes);
    });
  }
  a.sources = arena.copy(columns);
  a.extents = {source.per_fit, source.offsets != nullptr ? arena.copy(offsets) : nullptr};
  a.tolerances = nullptr;
  if (!has_systems()) return;
  double* tolerances = arena.take<double>(rows.size());
  a.tolerances = tolerances;
  arena.share(rows.size(), sizeof(double), [&](std::size_t first, std::size_t end) {
    for (std::size_t k = first; k < end; ++k)
      arena.on_host(tolerances)[k] = source.tolerances[number(k)];
  });
}

void DeviceStages::lay_out_places(Arena& arena, std::size_t places, StageArguments& a) const {
  a.places = places;
  a.rows = arena.take<double>(places * numbers_in_a_place());
  a.jumps = arena.take<core::Jump>(places * most_jumps_);
}

}  // namespace superlin::gpu
