// Which values native code keeps in vector registers.
#pragma once

#include <xbyak/xbyak.h>

#include <algorithm>
#include <climits>
#include <optional>
#include <utility>
#include <variant>

#include "cpu/kernels.hpp"

namespace superlin::detail {

using Assembler = Xbyak::CodeGenerator;
using Xbyak::Address;
using Xbyak::Reg64;
using Xbyak::Ymm;

/// A register or memory.
struct Place {
  std::variant<Ymm, Address> where;
  operator const Xbyak::Operand&() const {
    return std::visit([](const auto& operand) -> const Xbyak::Operand& { return operand; }, where);
  }
};

/// A cache of the slots, which evicts the value that is needed last. A tile's number is one or two
/// vectors, its parts, so registers come in groups of as many.
class RegisterCache {
 public:
  static int registers(const Kernels& kernels) {
    return kernels.code == VectorCode::avx512 ? 32 : 16;
  }
  static int parts(const Kernels& kernels) {
    return static_cast<int>(kernels.stride()) / (kernels.code == VectorCode::avx512 ? 8 : 4);
  }
  static int groups(const Kernels& kernels) {
    return (registers(kernels) - kSpares) / parts(kernels);
  }

 protected:
  static constexpr Reg64 kSlots{Reg64::RBP};

  RegisterCache(Assembler& code, const Kernels& kernels, int slots)
      : a_(code),
        wide_(kernels.code == VectorCode::avx512),
        bytes_(wide_ ? 64 : 32),
        parts_(parts(kernels)),
        groups_(groups(kernels)),
        values_(slots),
        homes_(slots) {}

  /// Straight-line code. It leaves in memory what `later` reads. `emit` writes one instruction, and
  /// returns the group that holds its result, or -1.
  template <class Emit>
  void block(const std::vector<Instruction>& code, const std::vector<Instruction>& later,
             Emit emit) {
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
    owners_.assign(groups_, -1);
    std::ranges::fill(values_, Value{});
    for (int i = 0; i < size; ++i) {
      operands_ = code[i].operands;
      for (int k = 0; k < 3; ++k) {
        if (operands_[k] >= 0) values_[operands_[k]].next_use = uses[i][k];
      }
      new_home_.reset();
      const int group = emit(code[i]);
      for (const int slot : operands_) {
        if (slot >= 0 && values_[slot].next_use == kNever) evict(values_[slot].group);
      }
      if (code[i].result < 0) continue;
      homes_[code[i].result] = new_home_;
      values_[code[i].result] = {group, group < 0, uses[i][3]};
      if (group >= 0) owners_[group] = code[i].result;
    }
    evict_all();
  }

  [[nodiscard]] Ymm nth(int number) const {
    return wide_ ? Ymm(number, Xbyak::Operand::ZMM, 512) : Ymm(number);
  }
  [[nodiscard]] Ymm vector(int group, int part) const { return nth(parts_ * group + part); }
  [[nodiscard]] Ymm spare(int k) const { return vector(groups_, k); }
  [[nodiscard]] Address memory(const Xbyak::RegExp& base, std::size_t index, int part) const {
    return a_.ptr[base + (parts_ * index + part) * bytes_];
  }
  [[nodiscard]] bool in_register(int slot) const { return values_[slot].group >= 0; }
  [[nodiscard]] int group_of(int slot) const { return values_[slot].group; }
  [[nodiscard]] Place place(int slot, int part) const {
    if (in_register(slot)) return {vector(values_[slot].group, part)};
    return {home(slot, part)};
  }
  [[nodiscard]] Address home(int slot, int part) const {
    const std::optional<Xbyak::RegExp>& elsewhere = homes_[slot];
    return elsewhere ? memory(*elsewhere, 0, part) : memory(kSlots, slot, part);
  }
  /// The current instruction's result is already there, and stays there while it is in use.
  int leave_at(const Xbyak::RegExp& address) {
    new_home_ = address;
    return -1;
  }

  void evict(int group) {
    if (group < 0 || owners_[group] < 0) return;
    const int slot = std::exchange(owners_[group], -1);
    Value& value = values_[slot];
    if (value.next_use != kNever) store(slot);
    value.group = -1;
  }
  void evict_all() {
    for (int group = 0; group < groups_; ++group) evict(group);
  }
  void store(int slot) {
    if (values_[slot].in_memory) return;
    for (int part = 0; part < parts_; ++part)
      a_.vmovapd(memory(kSlots, slot, part), vector(values_[slot].group, part));
    values_[slot].in_memory = true;
  }

  /// A group that holds none of the current operands.
  int free_group() {
    int chosen = -1, latest = -1;
    for (int group = 0; group < groups_; ++group) {
      const int slot = owners_[group];
      if (slot < 0) return group;
      if (std::ranges::count(operands_, slot) == 0 && values_[slot].next_use > latest) {
        latest = values_[slot].next_use;
        chosen = group;
      }
    }
    evict(chosen);
    return chosen;
  }

  int fetch(int slot) {
    if (!in_register(slot)) {
      const int group = copy(slot);
      values_[slot].group = group;
      owners_[group] = slot;
    }
    return values_[slot].group;
  }
  int copy(int slot) {
    const int group = free_group();
    for (int part = 0; part < parts_; ++part) a_.vmovapd(vector(group, part), place(slot, part));
    return group;
  }
  [[nodiscard]] bool dies_in_register(int slot) const {
    return in_register(slot) && values_[slot].next_use == kNever;
  }

  Assembler& a_;
  bool wide_;
  /// Of one vector.
  int bytes_;
  int parts_;

 private:
  static constexpr int kSpares = 2, kNever = INT_MAX;
  struct Value {
    int group = -1;
    bool in_memory = true;
    int next_use = kNever;
  };

  int groups_;
  std::vector<Value> values_;
  /// Where a slot's value lies in memory, if not in the slot.
  std::vector<std::optional<Xbyak::RegExp>> homes_;
  std::optional<Xbyak::RegExp> new_home_;
  std::vector<int> owners_;
  std::array<int, 3> operands_{};
};

}  // namespace superlin::detail
