// Runs a kernel's blocks one after another. Each thread runs alone until it ends or meets a
// barrier, in the device's order of threads. Two threads that touch the same shared memory with no
// barrier between them abort, unless both only read.
#pragma once

#include "emulated/ptx/thread.hpp"

namespace emulated::ptx {

struct Launch {
  const Function* kernel = nullptr;
  unsigned blocks = 0, threads = 0;
  std::size_t dynamic_shared_bytes = 0;
  std::vector<std::string> arguments;
};

class Machine {
 public:
  explicit Machine(const std::string& text) : module(text) {}
  void run(const Launch& launch);

  const Module module;

 private:
  void run_block(Block& block, unsigned number);

  std::vector<const Instruction*> joins_;
  /// Threads that have ended, whose memory is used again.
  std::vector<std::unique_ptr<Thread>> spare_;
};

}  // namespace emulated::ptx
