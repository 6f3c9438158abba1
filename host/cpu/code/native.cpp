#include "cpu/code/native.hpp"

#ifdef SUPERLIN_HAS_XBYAK

#include <bit>
#include <deque>
#include <set>
#include <utility>

#include "base/buffer.hpp"
#include "cpu/code/interleave.hpp"
#include "cpu/code/registers.hpp"
#include "cpu/code/strips.hpp"

namespace superlin::detail {
namespace {

namespace x86 = Xbyak::util;
constexpr std::size_t kMostInstructions = 200'000;
enum Predicate { kEqual = 0, kNotEqual = 4, kLess = 17, kLessEqual = 18 };

// Like kSlots, these survive library calls.
constexpr Reg64 kFrame(Reg64::RBX), kCells(Reg64::R13), kRowsLeft(Reg64::R12),
    kConstants(Reg64::R15);
/// The row's constants or, in a fit, its point.
constexpr Reg64 kRow(Reg64::R14);
/// The point's row of the stash, and the points that its strip has left. A call must save these.
constexpr Reg64 kStash(Reg64::R10), kLeftInStrip(Reg64::R11);

/// A loop as it is run.
struct LoopPlan {
  LoopPlan(const Program& program, const Loop& loop, const Kernels& kernels)
      : strips(plan_strips(program, loop, RegisterCache::registers(kernels))),
        several(interleave_rows(program, loop, strips.body, strips.stashed,
                                RegisterCache::groups(kernels))) {
    // The stash shares the first cache with the points.
    constexpr std::size_t kStashBytes = 8000, kFewestPoints = 8;
    const std::size_t row_bytes = std::max(strips.stashed, 1) * kernels.stride() * sizeof(double);
    points = static_cast<int>(std::max(kStashBytes / row_bytes, kFewestPoints));
    points -= points % several.rows;
  }
  /// The last strip takes a few more, to save one that is short.
  [[nodiscard]] int most_points() const { return points + points / 2; }

  Strips strips;
  Interleaved several;
  /// Of a strip.
  int points;
};

std::uintptr_t address_of(auto* pointer) { return reinterpret_cast<std::uintptr_t>(pointer); }

/// The instruction for the numbers in use.
#define REAL(name) (single_ ? &Assembler::name##s : &Assembler::name##d)

/// Chooses the machine instructions for each of the program's.
class Translator : RegisterCache {
 public:
  /// The stash comes after the `slots`.
  Translator(Assembler& code, const Kernels& kernels, int slots, std::deque<double>& literals,
             double* constants)
      : RegisterCache(code, kernels, slots),
        stash_(memory(kSlots, slots, 0).getRegExp()),
        kernels_(kernels),
        single_(kernels.is_single),
        literals_(literals),
        constants_(constants) {}

  void translate(const Program& program, const std::vector<LoopPlan>& plans) {
    for (const Reg64& saved : {kFrame, kSlots, kCells, kRowsLeft, kRow, kConstants}) a_.push(saved);
    a_.mov(kConstants, address_of(constants_));
    a_.mov(kFrame, a_.ptr[x86::rdi + offsetof(Evaluation, frame)]);
    a_.mov(kSlots, a_.ptr[x86::rdi + offsetof(Evaluation, slots)]);
    a_.push(x86::rdi);
    for (std::size_t k = 0; k < plans.size(); ++k) translate(program, program.loops[k], plans[k]);
    a_.vzeroupper();
    a_.add(x86::rsp, sizeof(void*));
    for (const Reg64& saved : {kConstants, kRow, kRowsLeft, kCells, kSlots, kFrame}) a_.pop(saved);
    a_.ret();
  }

 private:
  void translate(const Program& program, const Loop& loop, const LoopPlan& plan) {
    a_.mov(kCells, address_of(loop.cells.data()));
    if (loop.rows > 0) {
      a_.mov(kRowsLeft, loop.rows);
      a_.mov(kRow, address_of(loop.constants.data()));
    } else {
      a_.mov(x86::rax, a_.ptr[x86::rsp]);
      a_.mov(kRow, a_.ptr[x86::rax + offsetof(Evaluation, points)]);
      a_.mov(kRowsLeft, a_.ptr[x86::rax + offsetof(Evaluation, rows)]);
    }
    written_.clear();
    for (const Instruction& in : loop.body) {
      if (in.op == Op::store || in.op == Op::assign) written_.emplace(in.op == Op::store, in.index);
    }
    is_in_prologue_ = true;
    straight(loop.prologue, loop.body);
    is_in_prologue_ = false;
    const int row_bytes = loop.rows > 0 ? loop.constants_per_row * static_cast<int>(sizeof(double))
                                        : program.columns * parts_ * bytes_;
    const Strips& strips = plan.strips;
    const int stash_bytes = strips.stashed * parts_ * bytes_;
    const Reg64 left = strips.groups.empty() ? kRowsLeft : kLeftInStrip;
    const auto repeat = [&](const std::vector<Instruction>& body, int rows) {
      Xbyak::Label top, test;
      a_.jmp(test, Assembler::T_NEAR);
      a_.L(top);
      straight(body, {});
      if (loop.cells_per_row > 0)
        a_.add(kCells, rows * loop.cells_per_row * static_cast<int>(sizeof(int)));
      a_.add(kRow, rows * row_bytes);
      if (stash_bytes > 0) a_.add(kStash, rows * stash_bytes);
      a_.sub(left, rows);
      a_.L(test);
      a_.cmp(left, rows);
      a_.jae(top, Assembler::T_NEAR);
    };
    const auto run_rows = [&] {
      if (plan.several.rows > 1) repeat(plan.several.body, plan.several.rows);
      repeat(strips.body, 1);
    };
    if (strips.groups.empty()) return run_rows();
    Xbyak::Label strip, is_last, test;
    a_.jmp(test, Assembler::T_NEAR);
    a_.L(strip);
    a_.mov(kLeftInStrip, kRowsLeft);
    a_.cmp(kLeftInStrip, plan.most_points());
    a_.jbe(is_last);
    a_.mov(kLeftInStrip, plan.points);
    a_.L(is_last);
    a_.sub(kRowsLeft, kLeftInStrip);
    a_.lea(kStash, a_.ptr[stash_]);
    run_rows();
    for (const Strips::Group& group : strips.groups) {
      for (int part = 0; part < parts_; ++part) add_up(group, part, stash_bytes);
    }
    a_.L(test);
    a_.test(kRowsLeft, kRowsLeft);
    a_.jnz(strip, Assembler::T_NEAR);
  }

  /// A strip's second pass. The first registers hold the sums, the next the held factors, and one
  /// more the last other factor that was loaded.
  void add_up(const Strips::Group& group, int part, int stash_bytes) {
    using Factor = Strips::Factor;
    const int sums = static_cast<int>(group.cells.size());
    const auto address = [&](const Factor& factor) {
      return factor.is_stashed ? memory(x86::rax, factor.index, part) : home(factor.index, part);
    };
    std::vector<Factor> held = group.held;
    const auto load_held = [&](bool stashed) {
      for (int k = 0; k < std::ssize(held); ++k) {
        if (held[k].is_stashed == stashed) a_.vmovapd(nth(sums + k), address(held[k]));
      }
    };
    for (int k = 0; k < sums; ++k) a_.vmovapd(nth(k), memory(kFrame, group.cells[k], part));
    load_held(false);
    a_.lea(x86::rax, a_.ptr[stash_]);
    Xbyak::Label top;
    a_.L(top);
    load_held(true);
    held.push_back({.index = INT_MAX});
    const auto is_held = [&](const Factor& factor) { return std::ranges::count(held, factor) > 0; };
    const auto register_of = [&](const Factor& factor) {
      return nth(sums + static_cast<int>(std::ranges::find(held, factor) - held.begin()));
    };
    for (auto term = group.terms.begin(); term != group.terms.end(); ++term) {
      auto [a, b] = std::pair(term->a, term->b);
      const auto comes_again = [&](const Factor& factor) {
        return term + 1 != group.terms.end() && (term[1].a == factor || term[1].b == factor);
      };
      if (b.index >= 0 && !is_held(a) && (is_held(b) || comes_again(b))) std::swap(a, b);
      if (!is_held(a)) {
        a_.vmovapd(register_of(held.back() = a), address(a));
      } else if (b.index >= 0 && !is_held(b) && comes_again(b) && a != held.back()) {
        a_.vmovapd(register_of(held.back() = b), address(b));
      }
      const Ymm sum = nth(term->sum);
      if (b.index < 0) {
        (a_.*(term->negate ? REAL(vsubp) : REAL(vaddp)))(sum, sum, register_of(a));
      } else {
        (a_.*(term->negate ? REAL(vfnmadd231p) : REAL(vfmadd231p)))(
            sum, register_of(a), is_held(b) ? Place{register_of(b)} : Place{address(b)});
      }
    }
    a_.add(x86::rax, stash_bytes);
    a_.cmp(x86::rax, kStash);
    a_.jb(top, Assembler::T_NEAR);
    for (int k = 0; k < sums; ++k) a_.vmovapd(memory(kFrame, group.cells[k], part), nth(k));
  }

  void straight(const std::vector<Instruction>& code, const std::vector<Instruction>& later) {
    block(code, later, [&](const Instruction& in) { return instruction(in); });
    store_sum();
  }

  /// Eight bytes that hold the value, twice over in float.
  [[nodiscard]] double pattern(double value) const {
    const std::array twice{static_cast<float>(value), static_cast<float>(value)};
    return single_ ? std::bit_cast<double>(twice) : value;
  }

  Ymm broadcast(const Ymm& into, double value) {
    a_.mov(x86::rax, address_of(&literals_.emplace_back(pattern(value))));
    a_.vbroadcastsd(into, a_.ptr[x86::rax]);
    return into;
  }

  /// Where a cell of the frame begins.
  Xbyak::RegExp cell(const Instruction& in) {
    if (!in.per_row) return memory(kFrame, in.index, 0).getRegExp();
    a_.mov(x86::eax, a_.ptr[kCells + in.index * sizeof(int)]);
    a_.shl(x86::rax, std::countr_zero(static_cast<unsigned>(parts_ * bytes_)));
    return kFrame + x86::rax;
  }

  /// Returns the group that holds the result, or -1.
  int instruction(const Instruction& in) {
    const auto [x, y, z] = in.operands;
    if (in.op != Op::accumulate || in.per_row || in.index != open_sum_) store_sum();
    if (is_leaf(in.op)) return load(in);
    if (is_library_call(in.op)) return call(in);
    switch (in.op) {
      case Op::accumulate:
        return accumulate(in);
      case Op::store:
      case Op::assign:
        return write(in);
      case Op::select:
        return blend(x, y, z);
      case Op::add:
        return in_register(x) ? binary(REAL(vaddp), x, y) : binary(REAL(vaddp), y, x);
      case Op::mul:
        return in_register(x) ? binary(REAL(vmulp), x, y) : binary(REAL(vmulp), y, x);
      case Op::sub:
        return binary(REAL(vsubp), x, y);
      case Op::div:
        return binary(REAL(vdivp), x, y);
      case Op::square:
        return binary(REAL(vmulp), x, x);
      case Op::at_most:
        return binary(REAL(vminp), x, y);
      case Op::at_least:
        return binary(REAL(vmaxp), x, y);
      case Op::mul_add:
        return fused(REAL(vfmadd213p), REAL(vfmadd231p), x, y, z);
      case Op::mul_sub:
        return fused(REAL(vfmsub213p), REAL(vfmsub231p), x, y, z);
      case Op::neg_mul_add:
        return fused(REAL(vfnmadd213p), REAL(vfnmadd231p), x, y, z);
      default:
        return compound(in);
    }
  }

  /// What cannot change is read where it lies, so that it never has to be spilled.
  int load(const Instruction& in) {
    if (in.op == Op::constant && is_in_prologue_) {
      std::fill_n(constants_ + constant_count_ * kernels_.stride(), kernels_.stride(),
                  pattern(in.constant));
      return leave_at(memory(kConstants, constant_count_++, 0).getRegExp());
    }
    if (in.op == Op::variable && !in.per_row && !written_.contains({false, in.index}))
      return leave_at(cell(in));
    if (in.op == Op::column && !is_in_prologue_ && !written_.contains({true, in.index}))
      return leave_at(memory(kRow, in.index, 0).getRegExp());
    const int group = free_group();
    if (in.op == Op::variable || in.op == Op::column) {
      const auto from = in.op == Op::variable ? cell(in) : memory(kRow, in.index, 0).getRegExp();
      for (int part = 0; part < parts_; ++part)
        a_.vmovapd(vector(group, part), memory(from, 0, part));
      return group;
    }
    if (in.op == Op::constant) {
      broadcast(vector(group, 0), in.constant);
    } else if (single_) {
      a_.vcvtsd2ss(Xbyak::Xmm(spare(0).getIdx()), Xbyak::Xmm(spare(0).getIdx()),
                   a_.ptr[kRow + in.index * sizeof(double)]);
      a_.vbroadcastss(vector(group, 0), Xbyak::Xmm(spare(0).getIdx()));
    } else {
      a_.vbroadcastsd(vector(group, 0), a_.ptr[kRow + in.index * sizeof(double)]);
    }
    for (int part = 1; part < parts_; ++part) a_.vmovapd(vector(group, part), vector(group, 0));
    return group;
  }

  int call(const Instruction& in) {
    for (const int slot : in.operands) {
      if (slot >= 0) store(slot);
    }
    evict_all();
    a_.lea(x86::rdi, memory(kSlots, in.result, 0));
    a_.lea(x86::rsi, home(in.operands[0], 0));
    a_.lea(x86::rdx, home(in.operands[in.operands[1] < 0 ? 0 : 1], 0));
    a_.mov(x86::rax, address_of(kernels_.library_call(in.op)));
    a_.push(kStash), a_.push(kLeftInStrip);
    a_.call(x86::rax);
    a_.pop(kLeftInStrip), a_.pop(kStash);
    return -1;
  }

  int accumulate(const Instruction& in) {
    const int y = in.operands[1], group = fetch(in.operands[0]);
    const auto first = cell(in);
    for (int part = 0; part < parts_; ++part) {
      if (open_sum_ < 0) a_.vmovapd(spare(part), memory(first, 0, part));
      if (y < 0) {
        (a_.*(in.negate ? REAL(vsubp) : REAL(vaddp)))(spare(part), spare(part),
                                                      vector(group, part));
      } else {
        (a_.*(in.negate ? REAL(vfnmadd231p) : REAL(vfmadd231p)))(spare(part), vector(group, part),
                                                                 place(y, part));
      }
      if (in.per_row) a_.vmovapd(memory(first, 0, part), spare(part));
    }
    if (!in.per_row) open_sum_ = in.index;
    return -1;
  }

  int write(const Instruction& in) {
    const int group = fetch(in.operands[0]);
    const auto to = in.op == Op::assign
                        ? cell(in)
                        : memory(in.per_row ? kStash : kRow, in.index, 0).getRegExp();
    for (int part = 0; part < parts_; ++part) a_.vmovapd(memory(to, 0, part), vector(group, part));
    return -1;
  }

  int blend(int condition, int taken, int otherwise) {
    const int from = fetch(otherwise), to = free_group();
    const Ymm zero = spare(0), mask = spare(1);
    a_.vxorpd(zero, zero, zero);
    for (int part = 0; part < parts_; ++part) {
      const Place test = place(condition, part), value = place(taken, part);
      const Ymm result = vector(to, part), other = vector(from, part);
      if (wide_) {
        single_ ? a_.vcmpps(x86::k1, zero, test, kNotEqual)
                : a_.vcmppd(x86::k1, zero, test, kNotEqual);
        single_ ? a_.vblendmps(result | x86::k1, other, value)
                : a_.vblendmpd(result | x86::k1, other, value);
      } else {
        single_ ? a_.vcmpps(mask, zero, test, kNotEqual) : a_.vcmppd(mask, zero, test, kNotEqual);
        single_ ? a_.vblendvps(result, other, value, mask)
                : a_.vblendvpd(result, other, value, mask);
      }
    }
    return to;
  }

  void store_sum() {
    for (int part = 0; part < parts_ && open_sum_ >= 0; ++part)
      a_.vmovapd(memory(kFrame, open_sum_, part), spare(part));
    open_sum_ = -1;
  }

  int binary(auto id, int x, int y) {
    const int from = fetch(x), to = dies_in_register(x) ? from : free_group();
    for (int part = 0; part < parts_; ++part)
      (a_.*id)(vector(to, part), vector(from, part), place(y, part));
    return to;
  }

  /// One form overwrites a factor, and the other the addend.
  int fused(auto over_factor, auto over_addend, int x, int y, int z) {
    if (dies_in_register(y) || !in_register(x)) std::swap(x, y);
    const bool takes_factor = dies_in_register(x) && in_register(y);
    const int kept = takes_factor ? fetch(y) : fetch(x);
    const int to = takes_factor ? group_of(x) : dies_in_register(z) ? group_of(z) : copy(z);
    for (int part = 0; part < parts_; ++part)
      (a_.*(takes_factor ? over_factor : over_addend))(vector(to, part), vector(kept, part),
                                                       place(takes_factor ? z : y, part));
    return to;
  }

  /// Zeroes `value` where the comparison of u and v fails.
  void keep_where(const Ymm& value, const Ymm& u, const Ymm& v, Predicate predicate) {
    if (wide_) {
      single_ ? a_.vcmpps(x86::k1, u, v, predicate) : a_.vcmppd(x86::k1, u, v, predicate);
      single_ ? a_.vmovaps(value | x86::k1 | x86::T_z, value)
              : a_.vmovapd(value | x86::k1 | x86::T_z, value);
    } else {
      single_ ? a_.vcmpps(spare(1), u, v, predicate) : a_.vcmppd(spare(1), u, v, predicate);
      a_.vandpd(value, value, spare(1));
    }
  }

  /// Without an instruction for it, 2^k is built from its bits, in two halves that cannot overflow.
  void scale(const Ymm& to, const Ymm& x, const Ymm& k) {
    if (wide_) {
      (a_.*REAL(vscalefp))(to, x, k);
      return;
    }
    const Ymm first = spare(0), bias = spare(1);
    (a_.*REAL(vmulp))(first, k, broadcast(bias, 0.5));
    (a_.*REAL(vroundp))(first, first, 0);
    (a_.*REAL(vsubp))(to, k, first);
    broadcast(bias, single_ ? 0x1.8p23 + 127 : 0x1.8p52 + 1023);
    for (const Ymm& exponent : {first, to}) {
      (a_.*REAL(vaddp))(exponent, exponent, bias);
      single_ ? a_.vpslld(exponent, exponent, 23) : a_.vpsllq(exponent, exponent, 52);
    }
    (a_.*REAL(vmulp))(first, first, x);
    (a_.*REAL(vmulp))(to, to, first);
  }

  /// The operations that take several instructions.
  int compound(const Instruction& in) {
    for (const int slot : in.operands) {
      if (slot >= 0) fetch(slot);
    }
    const int group = free_group();
    for (int part = 0; part < parts_; ++part) {
      const auto operand = [&](int k) { return vector(group_of(in.operands[k]), part); };
      const Ymm to = vector(group, part), zero = spare(0);
      if (in.op == Op::strong_mul) a_.vxorpd(zero, zero, zero);
      switch (in.op) {
        case Op::neg:
          a_.vxorpd(to, operand(0), broadcast(to, -0.0));
          break;
        case Op::abs:
          a_.vandnpd(to, broadcast(to, -0.0), operand(0));
          break;
        case Op::sqrt:
          (a_.*REAL(vsqrtp))(to, operand(0));
          break;
        case Op::scale:
          scale(to, operand(0), operand(1));
          break;
        case Op::strong_mul:
          (a_.*REAL(vmulp))(to, operand(0), operand(1));
          keep_where(to, operand(0), zero, kNotEqual);
          keep_where(to, operand(1), zero, kNotEqual);
          break;
        default:
          keep_where(broadcast(to, 1), operand(0), operand(1),
                     in.op == Op::less    ? kLess
                     : in.op == Op::equal ? kEqual
                                          : kLessEqual);
      }
    }
    return group;
  }

  Xbyak::RegExp stash_;
  const Kernels& kernels_;
  bool single_;
  std::deque<double>& literals_;
  /// The prologues' constants, each as wide as a slot.
  double* constants_;
  std::size_t constant_count_ = 0;
  bool is_in_prologue_ = false;
  /// What the current loop overwrites: whether it is a column or a cell, and which.
  std::set<std::pair<bool, int>> written_;
  /// The cell that the spare registers hold, in case the next instruction adds to it too.
  int open_sum_ = -1;
};

std::size_t constants_in_prologues(const Program& program) {
  std::size_t count = 0;
  for (const Loop& loop : program.loops)
    count += std::ranges::count(loop.prologue, Op::constant, &Instruction::op);
  return count;
}

class Compiled final : public NativeCode {
 public:
  Compiled(const Program& program, const Kernels& kernels)
      : slots_(program.slots), constants_(constants_in_prologues(program) * kernels.stride()) {
    std::vector<LoopPlan> plans;
    int stash = 0;
    for (const Loop& loop : program.loops) {
      const LoopPlan& plan = plans.emplace_back(program, loop, kernels);
      slots_ = std::max(slots_, plan.several.slots);
      stash = std::max(stash, plan.strips.stashed * plan.most_points());
    }
    Translator(code_, kernels, slots_, literals_, constants_.data()).translate(program, plans);
    slots_ += stash;
    code_.readyRE();
  }
  [[nodiscard]] int slots() const override { return slots_; }
  void run(const Evaluation& evaluation) const override {
    code_.getCode<void (*)(const Evaluation*)>()(&evaluation);
  }

 private:
  int slots_;
  Buffer constants_;
  Assembler code_{Xbyak::DEFAULT_MAX_CODE_SIZE, Xbyak::AutoGrow};
  std::deque<double> literals_;
};

}  // namespace

bool can_compile_native(const Kernels& kernels) { return kernels.code != VectorCode::none; }

std::unique_ptr<NativeCode> compile_native(const Program& program, const Kernels& kernels) {
  std::size_t size = 0;
  for (const Loop& loop : program.loops) size += loop.prologue.size() + loop.body.size();
  if (!can_compile_native(kernels) || size > kMostInstructions) return nullptr;
  try {
    return std::make_unique<Compiled>(program, kernels);
  } catch (const Xbyak::Error&) {
    return nullptr;
  }
}

}  // namespace superlin::detail

#else

bool superlin::detail::can_compile_native(const Kernels&) { return false; }

std::unique_ptr<superlin::detail::NativeCode> superlin::detail::compile_native(const Program&,
                                                                               const Kernels&) {
  return nullptr;
}

#endif
