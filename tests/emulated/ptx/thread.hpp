// One thread of a running kernel, and the types that its instructions work on.
#pragma once

#include <algorithm>
#include <type_traits>

#include "emulated/ptx/module.hpp"

namespace emulated::ptx {

struct Block;

struct Thread {
  enum class Stop { none, exited, block_barrier, warp_barrier, shuffle, broadcast, vote };

  Block* block = nullptr;
  std::vector<std::uint64_t> registers;
  std::vector<char> local;
  /// The instructions after the calls that have not returned.
  std::vector<const Instruction*> returns;
  const Instruction* next = nullptr;
  Stop stop = Stop::none;
  bool carry = false;

  template <class T>
  [[nodiscard]] T get(int place) const {
    T value;
    std::memcpy(&value, &registers[place], sizeof value);
    return value;
  }
  /// Whole numbers are extended by their sign, as they are when loaded into a wider register.
  template <class T>
  void set(int place, T value) {
    if constexpr (std::is_integral_v<T>) {
      registers[place] = static_cast<std::uint64_t>(value);  // NOLINT(bugprone-signed-char-misuse)
    } else {
      std::memcpy(&registers[place], &value, sizeof value);
    }
  }
};

inline bool has(const Statement& statement, std::string_view modifier) {
  return std::ranges::count(statement.modifiers, modifier) > 0;
}

/// Calls `use(T())` for the type of this name, and returns what it does.
template <class Use>
bool with_type(const std::string& name, Use use) {
  if (name == "f64") return use(double());
  if (name == "f32") return use(float());
  if (name == "s64") return use(std::int64_t());
  if (name == "s32") return use(std::int32_t());
  if (name == "s16") return use(std::int16_t());
  if (name == "s8") return use(std::int8_t());
  if (name == "u64" || name == "b64") return use(std::uint64_t());
  if (name == "u32" || name == "b32") return use(std::uint32_t());
  if (name == "u16" || name == "b16") return use(std::uint16_t());
  if (name == "u8" || name == "b8" || name == "pred") return use(std::uint8_t());
  return false;
}

}  // namespace emulated::ptx
