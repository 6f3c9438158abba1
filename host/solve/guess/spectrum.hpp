// The strongest frequencies in a curve, which may be unevenly sampled.
#pragma once

#include <memory>
#include <span>
#include <vector>

namespace superlin::detail {

/// The curve is like cos(omega (x - x[0]) + phase).
struct Tone {
  double omega, phase;
};

class Spectrum {
 public:
  Spectrum();
  Spectrum(const Spectrum&) = delete;
  Spectrum& operator=(const Spectrum&) = delete;
  ~Spectrum();

  /// `x` rises. There are at most `most`, strongest first, and none that a lower one is an alias
  /// of.
  std::vector<Tone> tones(std::span<const double> x, std::span<const double> y, std::size_t most);

 private:
  struct Work;
  std::unique_ptr<Work> work_;
};

}  // namespace superlin::detail
