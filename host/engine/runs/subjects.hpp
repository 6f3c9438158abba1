// The seam between a population's quadrature and a back end that sums its nodes.
#pragma once

#include "core/effects/nodes.hpp"
#include "engine/engine.hpp"

namespace superlin::detail {

/// For a batch whose program gives the value and the gradient. core/effects/nodes.hpp has the
/// arrays' layout. The strips are in the order of their rows.
struct NodeJob {
  core::NodeShape shape;
  std::span<const double> cells, nodes;
  std::span<const core::NodeStrip> strips;

  [[nodiscard]] std::size_t sums_each() const {
    return core::NodeLayout{shape.n, shape.effects}.sums;
  }
};

class NodeEngine {
 public:
  virtual ~NodeEngine() = default;
  /// Gives `read` each strip's sums, unless `go_on()` turns false. Their first is NaN for a strip
  /// that it leaves to the CPU.
  virtual void run(const NodeJob& job, const std::function<void(const double* sums)>& read,
                   ThreadPool& pool, const std::function<bool()>& go_on) = 0;
};

}  // namespace superlin::detail
