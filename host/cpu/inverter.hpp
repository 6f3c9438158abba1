// Inverts the matrices of several fits at once, one in each lane.
#pragma once

#include <span>
#include <vector>

#include "base/buffer.hpp"
#include "cpu/kernels.hpp"
#include "engine/evaluation.hpp"

namespace superlin::detail {

class LaneInverter final : public Inverter {
 public:
  /// For about `count` fits in all.
  LaneInverter(const Batch& batch, std::size_t count);

  [[nodiscard]] std::size_t lanes() const override { return lanes_; }
  std::span<core::Role> roles(std::size_t lane) override {
    return {&roles_[lane * shape_.n], static_cast<std::size_t>(shape_.n)};
  }
  unsigned finish(const RegularFits& fits) override {
    return kernels_.finish(shape_, is_single_, fits);
  }
  void set(std::size_t lane, const double* information) override;
  void invert() override;
  std::optional<core::Strided<double>> inverse(std::size_t lane) override;

 private:
  core::Strided<double> in_lane(Buffer& buffer, std::size_t lane) const {
    return {buffer.data() + lane, static_cast<long long>(lanes_)};
  }

  const Kernels& kernels_;
  std::size_t lanes_;
  core::EnvelopeShape shape_;
  int entries_;
  Buffer matrices_, work_, inverses_;
  std::vector<core::Role> roles_;
  bool is_single_;
  /// A bit for each lane.
  unsigned all_free_ = 0, definite_ = 0;
};

}  // namespace superlin::detail
