#include "cuda/runtime/generate.hpp"

#include <fmt/core.h>

#include <bit>
#include <map>

#include "superlin/error.hpp"

namespace superlin::gpu {
namespace {

using detail::Instruction;
using detail::Loop;
using detail::Op;

constexpr std::size_t kMostInstructions = 20'000;
/// A sum over a loop's rows stays in a register while this many fit.
constexpr std::size_t kMostRegisterSums = 56;

constexpr std::string_view kHead = R"(struct Arguments {
  double* frame; long long stride; const int* active; int count; int parts;
  const int* cells; const double* constants; const double* points; const double* point_counts;
};
static __device__ inline void add(double* cell, double value, bool shared) {
  if (shared) atomicAdd(cell, value); else *cell += value;
}
extern "C" __global__ void __launch_bounds__(128, 1) evaluate(const Arguments a) {
  const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (thread >= (long long)a.count * a.parts) return;
  const long long slot = a.active[thread % a.count], part = thread / a.count;
  double* const frame = a.frame + slot;
  const bool shared = a.parts > 1;
)";

class LoopWriter {
 public:
  LoopWriter(const Loop& loop, int columns, Generated& out)
      : loop_(loop), columns_(columns), out_(out) {}

  void write() {
    for (const Instruction& in : loop_.body) {
      if (in.op == Op::accumulate && !in.per_row && loop_.rows != 1 &&
          sums_.size() < kMostRegisterSums)
        sums_.try_emplace(in.index, fmt::format("sum{}", in.index));
    }
    const std::string rows =
        loop_.rows > 0 ? std::to_string(loop_.rows) : "(long long)a.point_counts[slot]";
    line("if (part < {}) {{", rows);
    for (const Instruction& in : loop_.prologue) statement(in);
    for (const auto& [cell, name] : sums_) line("double {} = 0;", name);
    line("#pragma unroll 1");
    line("for (long long row = part, rows = {}; row < rows; row += a.parts) {{", rows);
    for (const Instruction& in : loop_.body) statement(in);
    line("}}");
    for (const auto& [cell, name] : sums_)
      line("add(&frame[{} * a.stride], {}, shared);", cell, name);
    line("}}");
    out_.cells.insert(out_.cells.end(), loop_.cells.begin(), loop_.cells.end());
    out_.constants.insert(out_.constants.end(), loop_.constants.begin(), loop_.constants.end());
  }

 private:
  template <class... Args>
  void line(fmt::format_string<Args...> format, Args&&... args) {
    out_.source += "  " + fmt::format(format, std::forward<Args>(args)...) + '\n';
  }

  [[nodiscard]] std::string cell(const Instruction& in) const {
    if (!in.per_row) return fmt::format("frame[{} * a.stride]", in.index);
    return fmt::format("frame[a.cells[{} + row * {}] * a.stride]", out_.cells.size() + in.index,
                       loop_.cells_per_row);
  }

  [[nodiscard]] std::string operand(const Instruction& in, int k) const {
    return in.operands[k] < 0 ? "1.0" : names_.at(in.operands[k]);
  }

  std::string expression(const Instruction& in) {
    switch (in.op) {
      case Op::constant:
        return fmt::format("__longlong_as_double((long long){:#x}ULL)",
                           std::bit_cast<std::uint64_t>(in.constant));
      case Op::variable:
        return cell(in);
      case Op::row_constant:
        return fmt::format("a.constants[{} + row * {}]", out_.constants.size() + in.index,
                           loop_.constants_per_row);
      case Op::column:
        return fmt::format("a.points[(row * {} + {}) * a.stride + slot]", columns_, in.index);
      default:
        return fmt::format(fmt::runtime(operation(in.op).cuda), operand(in, 0), operand(in, 1),
                           operand(in, 2));
    }
  }

  void statement(const Instruction& in) {
    const std::string value = (in.negate ? "-" : "") + expression(in);
    if (in.op != Op::accumulate) {
      line("const double {} = {};", names_[in.result] = fmt::format("v{}", values_++), value);
    } else if (!in.per_row && sums_.contains(in.index)) {
      line("{0} = fma({1}{2}, {3}, {0});", sums_[in.index], in.negate ? "-" : "", operand(in, 0),
           operand(in, 1));
    } else {
      line("add(&{}, {}, shared);", cell(in), value);
    }
  }

  const Loop& loop_;
  int columns_;
  Generated& out_;
  /// The value that each slot holds now.
  std::map<int, std::string> names_;
  std::map<int, std::string> sums_;
  int values_ = 0;
};

}  // namespace

Generated generate(const detail::Program& program) {
  std::size_t size = 0;
  for (const Loop& loop : program.loops) size += loop.prologue.size() + loop.body.size();
  if (size > kMostInstructions) {
    throw DeviceError(
        fmt::format("the objective's kernel would have {} operations, and the GPU's limit is {}",
                    size, kMostInstructions));
  }
  Generated out{std::string(kHead), {}, {}};
  for (const Loop& loop : program.loops) LoopWriter(loop, program.columns, out).write();
  out.source += "}\n";
  return out;
}

}  // namespace superlin::gpu
