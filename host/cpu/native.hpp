// A program as machine code for a tile, giving the same bits as the interpreter.
#pragma once

#include <memory>

#include "cpu/kernels.hpp"

namespace superlin::detail {

class NativeCode {
 public:
  virtual ~NativeCode() = default;
  virtual void run(const Evaluation& evaluation) const = 0;
};

/// Null where this build, this CPU or this system's memory policy allows none. The program must
/// outlive the code.
std::unique_ptr<NativeCode> compile_native(const Program& program, const Kernels& kernels);

}  // namespace superlin::detail
