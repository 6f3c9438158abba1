#include "cpu/native.hpp"

#ifdef SUPERLIN_HAS_XBYAK

#include <xbyak/xbyak.h>

#include <algorithm>
#include <bit>
#include <climits>
#include <deque>
#include <utility>
#include <variant>

namespace superlin::detail {
namespace {

namespace x86 = Xbyak::util;
using Assembler = Xbyak::CodeGenerator;
using Xbyak::Address;
using Xbyak::Reg64;
using Xbyak::Ymm;

constexpr std::size_t kMostInstructions = 200'000;
constexpr int kNever = INT_MAX;
enum Predicate { kEqual = 0, kNotEqual = 4, kLess = 17, kLessEqual = 18 };

// These survive library calls.
constexpr Reg64 kFrame(Reg64::RBX), kSlots(Reg64::RBP), kCells(Reg64::R13), kRowsLeft(Reg64::R12);
/// The row's constants or, in a fit, its point.
constexpr Reg64 kRow(Reg64::R14);

std::uintptr_t address_of(auto* pointer) { return reinterpret_cast<std::uintptr_t>(pointer); }

/// A register or memory.
struct Place {
  std::variant<Ymm, Address> where;
  operator const Xbyak::Operand&() const {
    return std::visit([](const auto& operand) -> const Xbyak::Operand& { return operand; }, where);
  }
};

/// Translates instructions one by one. A tile is two vectors, so registers come in pairs; they
/// act as a cache of the slots, which evicts the value that is needed last.
class Translator {
 public:
  Translator(Assembler& code, const Kernels& kernels, std::deque<double>& literals)
      : a_(code),
        kernels_(kernels),
        literals_(literals),
        wide_(kernels.code == VectorCode::avx512),
        half_(kernels.width * static_cast<int>(sizeof(Real)) / 2),
        pairs_(wide_ ? 15 : 7) {}

  void translate(const Program& program) {
    for (const Reg64& saved : {kFrame, kSlots, kCells, kRowsLeft, kRow}) a_.push(saved);
    a_.mov(kFrame, a_.ptr[x86::rdi + offsetof(Evaluation, frame)]);
    a_.mov(kSlots, a_.ptr[x86::rdi + offsetof(Evaluation, slots)]);
    a_.mov(kRow, a_.ptr[x86::rdi + offsetof(Evaluation, points)]);
    a_.mov(kRowsLeft, a_.ptr[x86::rdi + offsetof(Evaluation, rows)]);
    values_.resize(program.slots);
    for (const Loop& loop : program.loops) translate(loop, program.columns);
    a_.vzeroupper();
    for (const Reg64& saved : {kRow, kRowsLeft, kCells, kSlots, kFrame}) a_.pop(saved);
    a_.ret();
  }

 private:
  struct Value {
    int pair = -1;
    bool in_memory = true;
    int next_use = kNever;
  };

  void translate(const Loop& loop, int columns) {
    if (loop.rows > 0) {
      a_.mov(kRowsLeft, loop.rows);
      a_.mov(kCells, address_of(loop.cells.data()));
      a_.mov(kRow, address_of(loop.constants.data()));
    }
    block(loop.prologue, loop.body);
    Xbyak::Label top, end;
    a_.test(kRowsLeft, kRowsLeft);
    a_.jz(end, Assembler::T_NEAR);
    a_.L(top);
    block(loop.body, {});
    a_.add(kCells, loop.cells_per_row * static_cast<int>(sizeof(int)));
    a_.add(kRow, loop.rows > 0 ? loop.constants_per_row * static_cast<int>(sizeof(double))
                               : columns * 2 * half_);
    a_.dec(kRowsLeft);
    a_.jnz(top, Assembler::T_NEAR);
    a_.L(end);
  }

  /// Straight-line code. It leaves in memory what `later` reads.
  void block(const std::vector<Instruction>& code, const std::vector<Instruction>& later) {
    const int size = static_cast<int>(code.size());
    std::vector<int> next(values_.size(), kNever);
    for (const Instruction& in : later) {
      for (const int slot : in.operands) {
        if (slot >= 0) next[slot] = size;
      }
    }
    // For each instruction: the next use of its three operands, and of its result.
    std::vector<std::array<int, 4>> uses(size);
    for (int i = size - 1; i >= 0; --i) {
      if (code[i].result >= 0) uses[i][3] = std::exchange(next[code[i].result], kNever);
      for (int k = 0; k < 3; ++k)
        uses[i][k] = code[i].operands[k] < 0 ? kNever : next[code[i].operands[k]];
      for (const int slot : code[i].operands) {
        if (slot >= 0) next[slot] = i;
      }
    }
    owners_.assign(pairs_, -1);
    std::ranges::fill(values_, Value{});
    for (int i = 0; i < size; ++i) {
      operands_ = code[i].operands;
      for (int k = 0; k < 3; ++k) {
        if (operands_[k] >= 0) values_[operands_[k]].next_use = uses[i][k];
      }
      const int pair = instruction(code[i]);
      for (const int slot : operands_) {
        if (slot >= 0 && values_[slot].next_use == kNever) evict(values_[slot].pair);
      }
      if (code[i].result < 0) continue;
      values_[code[i].result] = {pair, pair < 0, uses[i][3]};
      if (pair >= 0) owners_[pair] = code[i].result;
    }
    evict_all();
  }

  [[nodiscard]] Ymm vector(int pair, int half) const {
    return wide_ ? Ymm(2 * pair + half, Xbyak::Operand::ZMM, 512) : Ymm(2 * pair + half);
  }
  [[nodiscard]] Ymm spare(int k) const { return vector(pairs_, k); }
  [[nodiscard]] Address memory(const Xbyak::RegExp& base, std::size_t index, int half) const {
    return a_.ptr[base + (2 * index + half) * half_];
  }
  [[nodiscard]] bool in_register(int slot) const { return values_[slot].pair >= 0; }
  [[nodiscard]] Place place(int slot, int half) const {
    if (in_register(slot)) return {vector(values_[slot].pair, half)};
    return {memory(kSlots, slot, half)};
  }

  void evict(int pair) {
    if (pair < 0 || owners_[pair] < 0) return;
    const int slot = std::exchange(owners_[pair], -1);
    Value& value = values_[slot];
    if (!value.in_memory && value.next_use != kNever) store(slot);
    value.pair = -1;
  }
  void evict_all() {
    for (int pair = 0; pair < pairs_; ++pair) evict(pair);
  }
  void store(int slot) {
    for (const int half : {0, 1})
      a_.vmovapd(memory(kSlots, slot, half), vector(values_[slot].pair, half));
    values_[slot].in_memory = true;
  }

  /// A pair that holds none of the current operands.
  int free_pair() {
    int chosen = -1, latest = -1;
    for (int pair = 0; pair < pairs_; ++pair) {
      const int slot = owners_[pair];
      if (slot < 0) return pair;
      if (std::ranges::count(operands_, slot) == 0 && values_[slot].next_use > latest) {
        latest = values_[slot].next_use;
        chosen = pair;
      }
    }
    evict(chosen);
    return chosen;
  }

  int fetch(int slot) {
    if (!in_register(slot)) {
      const int pair = copy(slot);
      values_[slot].pair = pair;
      owners_[pair] = slot;
    }
    return values_[slot].pair;
  }
  int copy(int slot) {
    const int pair = free_pair();
    for (const int half : {0, 1}) a_.vmovapd(vector(pair, half), place(slot, half));
    return pair;
  }
  [[nodiscard]] bool dies_in_register(int slot) const {
    return in_register(slot) && values_[slot].next_use == kNever;
  }

  Ymm broadcast(const Ymm& into, double value) {
    a_.mov(x86::rax, address_of(&literals_.emplace_back(value)));
    a_.vbroadcastsd(into, a_.ptr[x86::rax]);
    return into;
  }

  /// Where a cell of the frame begins.
  Xbyak::RegExp cell(const Instruction& in) {
    if (!in.per_row) return memory(kFrame, in.index, 0).getRegExp();
    a_.mov(x86::eax, a_.ptr[kCells + in.index * sizeof(int)]);
    a_.shl(x86::rax, std::countr_zero(2U * half_));
    return kFrame + x86::rax;
  }

  /// Returns the pair that holds the result, or -1.
  int instruction(const Instruction& in) {
    const auto [x, y, z] = in.operands;
    if (is_leaf(in.op)) return load(in);
    if (is_library_call(in.op)) return call(in);
    switch (in.op) {
      case Op::accumulate:
        return accumulate(in);
      case Op::add:
        return in_register(x) ? binary(&Assembler::vaddpd, x, y) : binary(&Assembler::vaddpd, y, x);
      case Op::mul:
        return in_register(x) ? binary(&Assembler::vmulpd, x, y) : binary(&Assembler::vmulpd, y, x);
      case Op::sub:
        return binary(&Assembler::vsubpd, x, y);
      case Op::div:
        return binary(&Assembler::vdivpd, x, y);
      case Op::square:
        return binary(&Assembler::vmulpd, x, x);
      case Op::at_most:
        return binary(&Assembler::vminpd, x, y);
      case Op::at_least:
        return binary(&Assembler::vmaxpd, x, y);
      case Op::mul_add:
        return fused(&Assembler::vfmadd213pd, &Assembler::vfmadd231pd, x, y, z);
      case Op::mul_sub:
        return fused(&Assembler::vfmsub213pd, &Assembler::vfmsub231pd, x, y, z);
      case Op::neg_mul_add:
        return fused(&Assembler::vfnmadd213pd, &Assembler::vfnmadd231pd, x, y, z);
      default:
        return compound(in);
    }
  }

  int load(const Instruction& in) {
    const int pair = free_pair();
    if (in.op == Op::variable || in.op == Op::column) {
      const auto from = in.op == Op::variable ? cell(in) : memory(kRow, in.index, 0).getRegExp();
      for (const int half : {0, 1}) a_.vmovapd(vector(pair, half), memory(from, 0, half));
      return pair;
    }
    if (in.op == Op::constant) {
      broadcast(vector(pair, 0), in.constant);
    } else {
      a_.vbroadcastsd(vector(pair, 0), a_.ptr[kRow + in.index * sizeof(double)]);
    }
    a_.vmovapd(vector(pair, 1), vector(pair, 0));
    return pair;
  }

  int call(const Instruction& in) {
    for (const int slot : in.operands) {
      if (slot >= 0 && !values_[slot].in_memory) store(slot);
    }
    evict_all();
    a_.lea(x86::rdi, memory(kSlots, in.result, 0));
    a_.lea(x86::rsi, memory(kSlots, in.operands[0], 0));
    a_.lea(x86::rdx, memory(kSlots, in.operands[in.operands[1] < 0 ? 0 : 1], 0));
    a_.mov(x86::rax, address_of(kernels_.library_call(in.op)));
    a_.call(x86::rax);
    return -1;
  }

  int accumulate(const Instruction& in) {
    const int y = in.operands[1], pair = fetch(in.operands[0]);
    const auto first = cell(in);
    for (const int half : {0, 1}) {
      const Address target = memory(first, 0, half);
      a_.vmovapd(spare(half), target);
      if (y < 0) {
        (a_.*(in.negate ? &Assembler::vsubpd : &Assembler::vaddpd))(spare(half), spare(half),
                                                                    vector(pair, half));
      } else {
        (a_.*(in.negate ? &Assembler::vfnmadd231pd : &Assembler::vfmadd231pd))(
            spare(half), vector(pair, half), place(y, half));
      }
      a_.vmovapd(target, spare(half));
    }
    return -1;
  }

  int binary(auto id, int x, int y) {
    const int from = fetch(x), to = dies_in_register(x) ? from : free_pair();
    for (const int half : {0, 1}) (a_.*id)(vector(to, half), vector(from, half), place(y, half));
    return to;
  }

  /// One form overwrites a factor, and the other the addend.
  int fused(auto over_factor, auto over_addend, int x, int y, int z) {
    if (dies_in_register(y) || !in_register(x)) std::swap(x, y);
    const bool takes_factor = dies_in_register(x) && in_register(y);
    const int kept = takes_factor ? fetch(y) : fetch(x);
    const int to = takes_factor ? values_[x].pair : dies_in_register(z) ? values_[z].pair : copy(z);
    for (const int half : {0, 1})
      (a_.*(takes_factor ? over_factor : over_addend))(vector(to, half), vector(kept, half),
                                                       place(takes_factor ? z : y, half));
    return to;
  }

  /// Zeroes `value` where the comparison of u and v fails.
  void keep_where(const Ymm& value, const Ymm& u, const Ymm& v, Predicate predicate) {
    if (wide_) {
      a_.vcmppd(x86::k1, u, v, predicate);
      a_.vmovapd(value | x86::k1 | x86::T_z, value);
    } else {
      a_.vcmppd(spare(1), u, v, predicate);
      a_.vandpd(value, value, spare(1));
    }
  }

  /// Without an instruction for it, 2^k is built from its bits, in two halves that cannot overflow.
  void scale(const Ymm& to, const Ymm& x, const Ymm& k) {
    if (wide_) {
      a_.vscalefpd(to, x, k);
      return;
    }
    const Ymm first = spare(0), bias = spare(1);
    a_.vmulpd(first, k, broadcast(bias, 0.5));
    a_.vroundpd(first, first, 0);
    a_.vsubpd(to, k, first);
    broadcast(bias, 0x1.8p52 + 1023);
    for (const Ymm& exponent : {first, to}) {
      a_.vaddpd(exponent, exponent, bias);
      a_.vpsllq(exponent, exponent, 52);
    }
    a_.vmulpd(first, first, x);
    a_.vmulpd(to, to, first);
  }

  /// The operations that take several instructions.
  int compound(const Instruction& in) {
    for (const int slot : in.operands) {
      if (slot >= 0) fetch(slot);
    }
    const int pair = free_pair();
    for (const int half : {0, 1}) {
      const auto operand = [&](int k) { return vector(values_[in.operands[k]].pair, half); };
      const Ymm to = vector(pair, half), zero = spare(0);
      if (in.op == Op::strong_mul || in.op == Op::select) a_.vxorpd(zero, zero, zero);
      switch (in.op) {
        case Op::neg:
          a_.vxorpd(to, operand(0), broadcast(to, -0.0));
          break;
        case Op::abs:
          a_.vandnpd(to, broadcast(to, -0.0), operand(0));
          break;
        case Op::sqrt:
          a_.vsqrtpd(to, operand(0));
          break;
        case Op::scale:
          scale(to, operand(0), operand(1));
          break;
        case Op::strong_mul:
          a_.vmulpd(to, operand(0), operand(1));
          keep_where(to, operand(0), zero, kNotEqual);
          keep_where(to, operand(1), zero, kNotEqual);
          break;
        case Op::select:
          a_.vxorpd(to, operand(1), operand(2));
          keep_where(to, operand(0), zero, kNotEqual);
          a_.vxorpd(to, to, operand(2));
          break;
        default:
          keep_where(broadcast(to, 1), operand(0), operand(1),
                     in.op == Op::less    ? kLess
                     : in.op == Op::equal ? kEqual
                                          : kLessEqual);
      }
    }
    return pair;
  }

  Assembler& a_;
  const Kernels& kernels_;
  std::deque<double>& literals_;
  bool wide_;
  int half_;
  int pairs_;
  std::vector<Value> values_;
  std::vector<int> owners_;
  std::array<int, 3> operands_{};
};

class Compiled final : public NativeCode {
 public:
  Compiled(const Program& program, const Kernels& kernels) {
    Translator(code_, kernels, literals_).translate(program);
    code_.readyRE();
  }
  void run(const Evaluation& evaluation) const override {
    code_.getCode<void (*)(const Evaluation*)>()(&evaluation);
  }

 private:
  Assembler code_{Xbyak::DEFAULT_MAX_CODE_SIZE, Xbyak::AutoGrow};
  std::deque<double> literals_;
};

}  // namespace

std::unique_ptr<NativeCode> compile_native(const Program& program, const Kernels& kernels) {
  std::size_t size = 0;
  for (const Loop& loop : program.loops) size += loop.prologue.size() + loop.body.size();
  if (kernels.code == VectorCode::none || size > kMostInstructions) return nullptr;
  try {
    return std::make_unique<Compiled>(program, kernels);
  } catch (const Xbyak::Error&) {
    return nullptr;
  }
}

}  // namespace superlin::detail

#else

std::unique_ptr<superlin::detail::NativeCode> superlin::detail::compile_native(const Program&,
                                                                               const Kernels&) {
  return nullptr;
}

#endif
