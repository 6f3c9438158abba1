// PTX, NVIDIA's virtual instruction set, decoded for an interpreter. It knows the instructions that
// NVRTC makes of this project's kernels, and aborts at any other.
#pragma once

#include <cstdint>
#include <cstring>
#include <map>
#include <memory>
#include <string>
#include <vector>

namespace emulated::ptx {

struct Thread;

/// Operands are numbers of registers. Literals have registers too, which nothing writes.
struct Instruction {
  void (*run)(Thread&, const Instruction&) = nullptr;
  int guard = 0;
  bool guard_wanted = true, is_move = false, is_double = false, is_branch = false,
       is_return = false;
  /// A vector's elements and an address's base each take a place.
  int r[7] = {};
  /// An address's offset, a branch's target, a call's number, or a comparison's or rounding's kind.
  std::int64_t extra = 0;
};

/// An instruction as it is written: `name` and `modifiers` are the parts between its dots.
struct Statement {
  std::string name;
  std::vector<std::string> modifiers;
  /// How many operands the first one stands for: more than 1 where it is a vector.
  int results = 1;
  int operands = 0;
};

/// Sets `run`, and `extra` where the modifiers decide it. False for an unknown instruction.
bool bind_arithmetic(const Statement& statement, Instruction& instruction);
bool bind_machine(const Statement& statement, Instruction& instruction);

/// Bytes of a thread's local memory. No function calls itself, so each has its own for good.
struct Span {
  std::size_t offset = 0, size = 0;
};

struct Function {
  std::size_t entry = 0;
  std::vector<Span> results, parameters;
};

struct Call {
  std::string callee;
  std::vector<Span> results, arguments;
};

enum FixedRegister {
  kTrue,
  kThreadIndex,
  kBlockIndex,
  kBlockThreads,
  kGridBlocks,
  /// Nanoseconds, of which each of the thread's instructions takes one.
  kClock,
  kFixedRegisters
};

struct Module {
  explicit Module(const std::string& text);

  std::vector<Instruction> code;
  std::map<std::string, Function> functions;
  std::vector<Call> calls;
  /// As a thread begins.
  std::vector<std::uint64_t> registers;
  std::size_t local_bytes = 0;
  /// Dynamic shared memory follows the static.
  std::size_t shared_bytes = 0;
  /// Tables in global and constant memory, by their addresses.
  std::map<const char*, std::vector<char>> tables;
};

}  // namespace emulated::ptx
