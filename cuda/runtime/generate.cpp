#include "cuda/runtime/generate.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <map>
#include <optional>

#include "cuda/runtime/turns.hpp"
#include "superlin/error.hpp"

namespace superlin::gpu {
namespace {

using detail::Instruction;
using detail::Loop;
using detail::Op;

/// A sum over a loop's rows stays in a register while this many fit.
constexpr std::size_t kMostRegisterSums = 56;
/// A loop is written out up to this many instructions.
constexpr std::size_t kMostWrittenOut = 1500;

constexpr std::string_view kHead = R"(#include "cuda/runtime/terms.cuh"
namespace superlin::gpu {{
template <class Frame, class Cell, class Data>
SUPERLIN_RULE void {}(Frame frame, const Cell* cells, const double* constants,
                                  const Data& data, int lane) {{
)";

std::string exact_literal(double value) {
  return fmt::format("__longlong_as_double((long long){:#x}ULL)",
                     std::bit_cast<std::uint64_t>(value));
}

bool is_orthogonal(const detail::Program& program) {
  return program.variant == detail::Variant::orthogonal;
}

int first_further_row(const detail::Program& program) {
  return program.frame.gradient() - program.frame.variables * program.further_rows;
}

/// Rotates the rows in the cells from `first` to before `end` into the triangle.
std::string rotations(const detail::Frame& frame, int first, int end) {
  std::string source;
  for (int cell = first; cell < end; cell += frame.variables)
    source += fmt::format("  core::rotate_in({}, 1.0, frame + {}, frame + {});\n", frame.variables,
                          cell, frame.triangle());
  return source;
}

class LoopWriter {
 public:
  LoopWriter(const Loop& loop, const detail::Program& program, Generated& out, bool is_rough)
      : loop_(loop),
        program_(program),
        columns_(program.columns),
        single_(program.single || is_rough),
        is_rough_(is_rough),
        out_(out) {}

  void write_out() {
    line("{{");
    statements(loop_.prologue);
    for (row_ = 0; *row_ < loop_.rows; ++*row_) statements(loop_.body);
    line("}}");
  }

  void write_for_thread() {
    begin();
    line("for (int row = 0; row < rows; ++row) {{");
    if (loop_.rows == 0) line("const bool is_usable = data.load(row, columns);");
    // What a fused loop carries from row to row goes on through a point that is missing.
    const auto point = std::find_if(loop_.body.rbegin(), loop_.body.rend(), [&](const auto& in) {
                         return loop_.rows == 0 && in.op == Op::assign;
                       }).base();
    statements({loop_.body.begin(), point});
    if (loop_.rows == 0) line("if (!is_usable) continue;");
    statements({point, loop_.body.end()});
    if (loop_.rows == 0 && is_orthogonal(program_)) {
      const detail::Frame& frame = program_.frame;
      out_.source += rotations(frame, frame.extra(), frame.triangle()) +
                     rotations(frame, first_further_row(program_), frame.gradient());
    }
    line("}}");
    for (const auto& [cell, name] : sums_) line("frame[{}] += {};", cell, name);
    end();
  }

  void write_stage(bool is_step) {
    line("{{");
    statements(loop_.prologue);
    if (!is_step) {
      line("#pragma unroll 1");
      line("for (int row = 0; row < rows.count(); ++row)");
    }
    line("{{{}", is_step ? "" : " const auto columns = rows.row(row);");
    statements(loop_.body);
    line("}}}}");
  }

  /// Lanes past the last row repeat it, and add nothing.
  void write_for_warp() {
    is_by_warp_ = true;
    begin();
    line("for (int base = 0; base < rows; base += kWarp) {{");
    line("const int last = min(base + kWarp, rows) - 1, row = min(base + lane, last);");
    line("const bool counts = {}base + lane <= last;",
         loop_.rows == 0 ? "data.load(row, columns) && " : "");
    statements(loop_.body);
    if (!in_turn_.empty()) {
      const auto turn = [&](std::string_view row) {
        return table_cell(loop_.cells_per_row - 1, row);
      };
      line("for (int turn = {}, end = {}; turn <= end; ++turn) {{", turn("base"), turn("last"));
      line("__syncwarp();");
      line("if (counts && turn == {}) {{\n{}}}}}", turn("row"), in_turn_);
      line("__syncwarp();");
    }
    line("}}");
    for (const auto& [cell, name] : sums_) line("add_over_warp(frame, {}, {}, lane);", cell, name);
    end();
  }

 private:
  template <class... Args>
  void line(fmt::format_string<Args...> format, Args&&... args) {
    out_.source += "  " + fmt::format(format, std::forward<Args>(args)...) + '\n';
  }

  [[nodiscard]] std::string_view real() const { return single_ ? "float" : "double"; }

  /// A constant past float's range is mostly a guard against 0 or infinity, and must stay one.
  [[nodiscard]] std::string literal(double value) const {
    constexpr double kLargestRough = 1e30;
    if (!is_rough_ || !std::isnormal(value)) return exact_literal(value);
    return exact_literal(
        std::copysign(std::clamp(std::abs(value), 1 / kLargestRough, kLargestRough), value));
  }

  void begin() {
    for (const Instruction& in : loop_.body) {
      // A point's rows of the Jacobian are rotated in at once, and are no sums over the points.
      const bool is_row = is_orthogonal(program_) && in.index >= program_.frame.extra() &&
                          in.index < program_.frame.gradient();
      if (in.op == Op::accumulate && !in.per_row && !is_row && sums_.size() < kMostRegisterSums)
        sums_.try_emplace(in.index, fmt::format("sum{}", in.index));
    }
    line("{{");
    line("const int rows = {};", loop_.rows > 0 ? std::to_string(loop_.rows) : "data.rows()");
    if (loop_.rows == 0) line("{} columns[{}];", real(), columns_);
    statements(loop_.prologue);
    for (const auto& [cell, name] : sums_) line("{} {} = 0;", real(), name);
    line("#pragma unroll 1");
  }

  void end() {
    line("}}");
    out_.cells.insert(out_.cells.end(), loop_.cells.begin(), loop_.cells.end());
    out_.constants.insert(out_.constants.end(), loop_.constants.begin(), loop_.constants.end());
  }

  [[nodiscard]] std::string table_cell(int column, std::string_view row) const {
    return fmt::format("cells[{} + {} * {}]", out_.cells.size() + column, row, loop_.cells_per_row);
  }

  [[nodiscard]] std::string cell(const Instruction& in) const {
    if (!in.per_row) return fmt::format("frame[{}]", in.index);
    if (row_) return fmt::format("frame[{}]", loop_.cells[*row_ * loop_.cells_per_row + in.index]);
    return fmt::format("frame[{}]", table_cell(in.index, "row"));
  }

  [[nodiscard]] std::string operand(const Instruction& in, int k) const {
    return in.operands[k] < 0 ? (single_ ? "1.0f" : "1.0") : names_.at(in.operands[k]);
  }

  std::string expression(const Instruction& in) {
    switch (in.op) {
      case Op::constant:
        return literal(in.constant);
      case Op::variable:
        return cell(in);
      case Op::row_constant:
        if (row_) return literal(loop_.constants[*row_ * loop_.constants_per_row + in.index]);
        return fmt::format("constants[{} + row * {}]", out_.constants.size() + in.index,
                           loop_.constants_per_row);
      case Op::column:
        return fmt::format("columns[{}]", in.index);
      default:
        return fmt::format(fmt::runtime(operation(in.op).cuda), operand(in, 0), operand(in, 1),
                           operand(in, 2));
    }
  }

  void accumulate(const Instruction& in) {
    const std::string a = (in.negate ? "-" : "") + operand(in, 0), b = operand(in, 1);
    const auto add_to = [&](const std::string& target) {
      return fmt::format("{0} = fma(decltype(+{0})({1}), decltype(+{0})({2}), {0});", target, a, b);
    };
    if (!in.per_row && sums_.contains(in.index)) {
      line("{}{}", is_by_warp_ ? "if (counts) " : "", add_to(sums_[in.index]));
    } else if (!is_by_warp_) {
      line("{}", add_to(cell(in)));
    } else if (in.per_row) {
      in_turn_ += add_to(cell(in)) + '\n';
    } else {
      line("add_over_warp(frame, {}, counts ? {} * {} : 0, lane);", in.index, a, b);
    }
  }

  void statements(std::span<const Instruction> instructions) {
    for (const Instruction& in : instructions) {
      if (in.op == Op::accumulate) {
        accumulate(in);
      } else if (in.op == Op::store) {
        line("columns[{}] = {};", in.index, operand(in, 0));
      } else if (in.op == Op::assign) {
        line("{} = {};", cell(in), operand(in, 0));
      } else {
        const std::string value = expression(in);
        line("const {} {} = {};", real(), names_[in.result] = fmt::format("v{}", values_++), value);
      }
    }
  }

  const Loop& loop_;
  const detail::Program& program_;
  int columns_;
  bool single_, is_rough_;
  Generated& out_;
  /// The value that each slot holds now.
  std::map<int, std::string> names_;
  std::map<int, std::string> sums_;
  int values_ = 0;
  /// The row that is being written out.
  std::optional<int> row_;
  bool is_by_warp_ = false;
  std::string in_turn_;
};

void write_loop(const Loop& loop, const detail::Program& program, Worker worker, bool is_rough,
                Generated& out) {
  const bool is_short = loop.cells_per_row > 0 && loop.rows * loop.body.size() <= kMostWrittenOut;
  if (loop.rows == 1 || (worker == Worker::thread_in_registers && is_short)) {
    if (worker == Worker::warp) out.source += "  if (lane == 0)\n";
    LoopWriter(loop, program, out, is_rough).write_out();
  } else if (worker == Worker::warp) {
    LoopWriter(in_turns(loop), program, out, is_rough).write_for_warp();
  } else {
    LoopWriter(loop, program, out, is_rough).write_for_thread();
  }
}

}  // namespace

std::size_t instructions_in(const detail::Program& program) {
  std::size_t size = 0;
  for (const Loop& loop : program.loops) size += loop.prologue.size() + loop.body.size();
  return size;
}

void require_compilable(std::size_t instructions) {
  if (instructions <= kMostInstructions) return;
  throw DeviceError(
      fmt::format("the objective's kernel would have {} operations, and the GPU's limit is {}",
                  instructions, kMostInstructions));
}

std::string stage_loop_source(const detail::Program& program, bool is_step, bool is_rough) {
  Generated out;
  LoopWriter(program.loops[0], program, out, is_rough).write_stage(is_step);
  return out.source;
}

Generated generate(const detail::Program& program, Worker worker, std::string_view name,
                   bool is_rough) {
  require_compilable(instructions_in(program));
  Generated out{fmt::format(kHead, name), {}, {}};
  for (const Loop& loop : program.loops) write_loop(loop, program, worker, is_rough, out);
  if (is_orthogonal(program)) {
    out.source.insert(0, "#include \"core/step/orthogonal.hpp\"\n");
    out.source +=
        rotations(program.frame, program.frame.penalty_rows(), first_further_row(program));
  }
  out.source += worker == Worker::warp ? "  __syncwarp();\n}\n}\n" : "}\n}\n";
  if (out.source.find("series::") != std::string::npos)
    out.source.insert(0, "#include \"host/graph/special.hpp\"\n");
  return out;
}

std::shared_ptr<const Generated> generated_terms(const detail::Prepared& prepared, Worker worker) {
  return prepared.compiled.get<Generated>(fmt::format("terms {}", static_cast<int>(worker)), [&] {
    return std::make_shared<Generated>(generate(prepared.program, worker));
  });
}

}  // namespace superlin::gpu
