#include "program/program.hpp"

#include "base/limits.hpp"
#include "base/refuse.hpp"

namespace superlin::detail {

Envelope Envelope::from_first_columns(std::vector<int> first) {
  Envelope envelope;
  for (int i = 0; i < static_cast<int>(first.size()); ++i) {
    envelope.offset.push_back(envelope.entries - first[i]);
    envelope.entries += i - first[i] + 1;
    if (static_cast<std::size_t>(envelope.entries) > kMaxHessianEntries) {
      refuse(
          "the Hessian of these {} variables exceeds the limit of {} entries (4096 fully coupled "
          "variables); "
          "method ocp4 needs only its diagonal",
          first.size(), kMaxHessianEntries);
    }
  }
  envelope.first = std::move(first);
  return envelope;
}

}  // namespace superlin::detail
