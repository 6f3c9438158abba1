// A program as machine code for a tile, giving the same bits as the interpreter.
#pragma once

#include <memory>

#include "cpu/kernels.hpp"

namespace superlin::detail {

class NativeCode {
 public:
  virtual ~NativeCode() = default;
  [[nodiscard]] virtual int slots() const = 0;
  virtual void run(const Evaluation& evaluation) const = 0;
};

/// Whether this build can write code for these kernels.
bool can_compile_native(const Kernels& kernels);

/// Null where it cannot, the program is huge, or this system's memory policy forbids it. The
/// program must outlive the code.
std::unique_ptr<NativeCode> compile_native(const Program& program, const Kernels& kernels);

}  // namespace superlin::detail
