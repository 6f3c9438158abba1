// The public functions, with the context that the command line and the tests supply.
#pragma once

#include <chrono>

#include "engine/dispatch/driver.hpp"
#include "superlin/superlin.hpp"

namespace superlin::detail {

/// In a communicator, the whole result is rank 0's.
Result run_minimize(const Function& function, const Starts& starts, const Options& options,
                    const Context& context);
Result run_trajectory(const Function& function, const Starts& starts, const Options& options,
                      const Context& context);
FitResult run_fit(const Function& function, const Data& data, const Starts& starts,
                  const FitOptions& options, const Context& context);

class Stopwatch {
 public:
  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - begin_).count();
  }

 private:
  std::chrono::steady_clock::time_point begin_ = std::chrono::steady_clock::now();
};

/// Brings every member's part to rank 0, in order. A member whose device failed tells of it.
template <class Pack, class Merge>
void gather(const Context& context, Outcome& outcome, Pack pack, Merge merge) {
  if (context.communicator == nullptr) return;
  if (context.communicator->rank > 0) {
    Packer packer;
    packer(outcome.device), packer(outcome.device_error);
    packer(outcome.problems), packer(outcome.on_device);
    pack(packer);
    context.communicator->send_to_root(packer.bytes);
    return;
  }
  for (int member = 1; member < context.communicator->size; ++member) {
    const std::string bytes = context.communicator->receive_from(member);
    Unpacker unpacker{bytes.data()};
    Outcome other;
    unpacker(other.device), unpacker(other.device_error);
    unpacker(other.problems), unpacker(other.on_device);
    outcome.add(other);
    merge(unpacker);
  }
}

}  // namespace superlin::detail
