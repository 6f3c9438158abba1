#include "cuda/resident/design.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "cuda/resident/arguments.hpp"
#include "engine/results.hpp"

namespace superlin::gpu {
namespace {

/// Past these operations in a round, a thread or a warp alone would make a launch too long.
constexpr double kMostThreadOperations = 1e5, kMostWarpOperations = 2e7;
/// A slice should last some tens of milliseconds. A thread's operations are divided by the card's
/// penalty on doubles; a warp waits more than it computes.
constexpr double kThreadSliceOperations = 8e6, kWarpSliceOperations = 6e6;
constexpr std::size_t kMostStartsOfAFit = 1 << 16;
constexpr std::size_t kMostStagedCellBytes = 12 << 10;
/// The kernel's own shared memory, and what the driver keeps.
constexpr std::size_t kReservedSharedBytes = 1100;

/// An exact method's depth grows with its iterations, and stages may cost more here than on the
/// CPU.
double slowest_round(const detail::Batch& batch, const std::optional<DeviceStages>& stages) {
  const core::Spec& spec = batch.spec;
  const double depth = spec.exact ? std::min<double>(spec.max_iterations, spec.max_depth) : 0;
  return std::max(batch.round_operations(), stages ? stages->operations() : 0) +
         depth * spec.n * spec.n;
}

std::string shape_functions(const detail::Envelope& envelope, bool in_memory, std::string& tables) {
  const std::size_t n = envelope.first.size();
  const bool dense = static_cast<std::size_t>(envelope.entries) == n * (n + 1) / 2;
  if (!dense) {
    tables = fmt::format("{0} int kFirsts[] = {{{1}}};\n{0} int kOffsets[] = {{{2}}};\n",
                         in_memory ? "__constant__" : "__device__ constexpr",
                         fmt::join(envelope.first, ","), fmt::join(envelope.offset, ","));
  }
  return fmt::format(
      "  static SUPERLIN_SMALL int first(int i) {{ return {}; }}\n"
      "  static SUPERLIN_SMALL int offset(int i) {{ return {}; }}\n",
      dense ? "0" : "kFirsts[i]", dense ? "i * (i + 1) / 2" : "kOffsets[i]");
}

}  // namespace

std::vector<core::Column> read_columns(const detail::Batch& batch) {
  const detail::Observations& observations = batch.observations;
  std::vector<core::Column> columns = observations.columns;
  if (const auto slots = static_cast<std::ptrdiff_t>(slot_columns(*batch.function)); slots > 0)
    columns.erase(columns.end() - 1 - slots, columns.end() - 1);
  if (observations.sigma.data != nullptr) columns.push_back(observations.sigma);
  return columns;
}

std::optional<Design> Design::of(const detail::Batch& batch, const DeviceFacts& device,
                                 bool allows_warps) {
  const core::Spec& spec = batch.spec;
  const bool is_too_wide =
      batch.group() > kMostStartsOfAFit || read_columns(batch).size() > kMostColumns;
  Design design;
  if (batch.function->stages) {
    if (is_too_wide)
      throw DeviceError(fmt::format(
          "on a GPU, a model with a curve, an operator or an ODE may have {} columns and {} starts",
          kMostColumns - 1, kMostStartsOfAFit));
    design.stages.emplace(batch);
  } else if (batch.gpu_step == GpuStep::library || spec.n > kMostWarpVariables || is_too_wide ||
             batch.round_operations() > kMostWarpOperations) {
    return std::nullopt;
  } else {
    design.by_warps = allows_warps && (spec.n > kMostThreadVariables ||
                                       batch.round_operations() > kMostThreadOperations);
  }
  design.in_registers = !design.by_warps && spec.n <= kMostThreadVariables;
  if (batch.may_solve_roughly && !design.by_warps) {
    detail::Recipe recipe = batch.recipe;
    recipe.is_rough = true;
    design.rough = prepare(*batch.function, recipe);
    if (design.stages) design.rough = design.stages->rough_program(design.rough);
  }
  design.packing = batch.wanted.on_device.parameters != nullptr ? core::Packing::none
                   : spec.single                                ? core::Packing::single
                                                                : core::Packing::triangle;
  design.cell_bytes = (spec.single ? sizeof(float) : sizeof(double)) * batch.layout.cells;
  design.place_bytes =
      design.cell_bytes + (spec.single ? sizeof(PlaceHeadOf<float>) : sizeof(PlaceHeadOf<double>));
  design.record_bytes = sizeof(core::Record) + sizeof(double) * detail::Results::width(spec);
  if (spec.fit && spec.n > kMostThreadVariables)
    design.inversion_cells = spec.n * (spec.n + 1) + 2 * spec.entries;
  const double slice = design.by_warps
                           ? kWarpSliceOperations
                           : kThreadSliceOperations / (spec.single ? 2 : device.double_penalty);
  design.rounds =
      static_cast<int>(std::clamp(slice / slowest_round(batch, design.stages), 1.0, 4096.0));
  std::size_t blocks_at_once = 8;
  if (design.by_warps) {
    const std::size_t needed = design.cell_bytes + kReservedSharedBytes;
    if (needed > device.shared_bytes) return std::nullopt;
    design.spare_shared_bytes = device.shared_bytes - needed;
    blocks_at_once = std::min<std::size_t>(16, device.shared_bytes / needed);
  }
  design.places_per_block = design.by_warps ? 1 : kSolvingThreads;
  design.most_blocks = blocks_at_once * device.multiprocessors;
  return design;
}

std::shared_ptr<const Generated> Design::terms(const detail::Batch& batch) const {
  const detail::Prepared* fused = stages ? stages->fused_program() : nullptr;
  return generated_terms(fused != nullptr ? *fused : *batch.prepared, worker());
}

void Design::fit_into(std::size_t bytes) {
  if (!stages) return;
  most_blocks =
      std::clamp<std::size_t>(bytes / stages->place_bytes() / places_per_block, 1, most_blocks);
}

std::size_t Design::staged_cells(const Generated& terms) const {
  const std::size_t bytes = terms.cells.size() * sizeof(unsigned short);
  return bytes <= std::min(spare_shared_bytes, kMostStagedCellBytes) ? terms.cells.size() : 0;
}

Grid Design::grid(std::size_t problems, const Generated& terms) const {
  const auto blocks = static_cast<unsigned>(std::clamp<std::size_t>(
      (problems + places_per_block - 1) / places_per_block, 1, most_blocks));
  if (!by_warps) return {blocks, kSolvingThreads};
  return {blocks, kWarpSize, cell_bytes + staged_cells(terms) * sizeof(unsigned short)};
}

std::string Design::constants(const detail::Batch& batch, const Generated& terms) const {
  const core::Spec& spec = batch.spec;
  const detail::Observations& observations = batch.observations;
  const std::vector<core::Column> columns = read_columns(batch);
  unsigned common_columns = 0;
  core::Bits elements = 0;
  for (std::size_t c = 0; c < columns.size(); ++c) {
    common_columns |= columns[c].is_common ? 1U << c : 0;
    elements |= static_cast<core::Bits>(columns[c].element) << kElementBits * c;
  }
  const std::size_t common = std::ranges::count(columns, true, &core::Column::is_common);
  const auto has_room = [&](std::size_t count, std::size_t room) {
    return !by_warps && count > 0 && count * batch.most_observations <= room;
  };

  std::string tables, members = shape_functions(batch.program().envelope, !in_registers, tables);
  const auto fix = [&](std::string_view name, auto value) {
    members += fmt::format("  static constexpr auto {} = {};\n", name, value);
  };
#define FIX_SPEC(name) fix(#name, spec.name)
  FIX_SPEC(n), FIX_SPEC(entries), FIX_SPEC(constants), FIX_SPEC(extras), FIX_SPEC(exact),
      FIX_SPEC(fit);
  FIX_SPEC(bounded), FIX_SPEC(kinks), FIX_SPEC(orthogonal), FIX_SPEC(resumed),
      FIX_SPEC(watches_conditioning);
  FIX_SPEC(differences), FIX_SPEC(curvature_on_demand), FIX_SPEC(backward_differences);
  FIX_SPEC(counts_down), FIX_SPEC(by_gradient), FIX_SPEC(full_weight);
  FIX_SPEC(single), FIX_SPEC(absolute_errors), FIX_SPEC(reviews_progress), FIX_SPEC(sloppy);
  FIX_SPEC(has_edge), FIX_SPEC(foresees_end), FIX_SPEC(noisy_step), FIX_SPEC(raised_by);
#undef FIX_SPEC
  members += fmt::format("  using Real = {};\n", spec.single ? "float" : "double");
  fix("scheme", fmt::format("core::Scheme({})", static_cast<int>(spec.scheme)));
  // Among many starts some are always slow, and only the best needs the CPU's root.
  fix("pauses_when_slow", spec.pauses_when_slow && batch.group() == 1);
  fix("given_constants", static_cast<int>(batch.function->constants));
  fix("outputs", batch.program().outputs);
  fix("samples", batch.samples());
  fix("traces", batch.traced > 0);
  const std::size_t slots = slot_columns(*batch.function);
  fix("columns", static_cast<int>(observations.columns.size() - slots));
  fix("slot_columns", slots);
  members += fmt::format("  using Fits = {};\n", stages ? "class StagedFits" : "struct PlainFits");
  fix("common_columns", common_columns);
  fix("elements", fmt::format("{}ULL", elements));
  fix("packing", static_cast<int>(packing));
  fix("has_sigma", observations.sigma.data != nullptr);
  fix("unit_precision", observations.common_precision == 1);
  // A shelf leaves room for fewer threads, which a solve in float could not afford.
  const bool shelves = in_registers && stages && stages->are_systems_in_registers() && !rough;
  fix("shelves", shelves);
  fix("stages_own", !shelves && has_room(columns.size() - common, kOwnStage));
  fix("stages_common", has_room(common, kCommonStage));
  fix("staged_cells", staged_cells(terms));
  fix("inverts_in_registers", inversion_cells == 0);
  fix("has_systems", stages && stages->has_systems());
  fix("is_rough", rough != nullptr);
  if (stages) members += fmt::format("  // {}\n", stages->variant());
  return fmt::format("namespace superlin::gpu {{\n{}struct Fixed {{\n{}}};\n}}\n", tables, members);
}

std::string Design::model_source(const detail::Batch& batch, const Generated& terms) const {
  const std::string rough_terms =
      rough ? generate(rough->program, worker(), "evaluate_roughly", true).source : "";
  return fmt::format(
      "{}{}#include \"core/spec.hpp\"\n{}{}{}",
      in_registers ? "#define SUPERLIN_IN_REGISTERS\n" : "",
      stages && stages->are_systems_in_registers() ? "#define SUPERLIN_SYSTEMS_IN_REGISTERS\n" : "",
      constants(batch, terms), terms.source + rough_terms,
      stages ? stages->source(rough != nullptr) : "");
}

std::string Design::source(const detail::Batch& batch, const Generated& terms) const {
  const auto include = [](const char* name) {
    return fmt::format("#include \"cuda/resident/{}.cuh\"\n", name);
  };
  std::string solver = model_source(batch, terms) + include(by_warps ? "warp" : "thread");
  if (batch.spec.resumed) return solver;
  return solver + include(batch.spec.fit ? "fits" : "minima") +
         (stages && stages->has_systems() && !rough ? include("stages/checks") : "");
}

std::shared_ptr<const KernelSource> Design::kernel_source(const detail::Batch& batch,
                                                          const DeviceFacts& device) const {
  const auto generated = terms(batch);
  return batch.prepared->compiled.get<KernelSource>(
      std::to_string(device.architecture) + constants(batch, *generated), [&] {
        return std::make_shared<KernelSource>(source(batch, *generated), device.architecture);
      });
}

}  // namespace superlin::gpu
