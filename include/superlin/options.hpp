// The inputs and statuses that minimising and fitting share.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <optional>
#include <span>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "superlin/error.hpp"

namespace superlin {

/// What each number of an array is. All but the first are narrow, and only data may be so.
enum class Element : std::uint8_t { float64, float32, uint8, int8, uint16, int16 };

template <class T>
inline constexpr std::optional<Element> kElementOf =
    std::is_same_v<T, double>          ? std::optional(Element::float64)
    : std::is_same_v<T, float>         ? std::optional(Element::float32)
    : std::is_same_v<T, std::uint8_t>  ? std::optional(Element::uint8)
    : std::is_same_v<T, std::int8_t>   ? std::optional(Element::int8)
    : std::is_same_v<T, std::uint16_t> ? std::optional(Element::uint16)
    : std::is_same_v<T, std::int16_t>  ? std::optional(Element::int16)
                                       : std::nullopt;

/// An array of numbers. It owns a literal or a temporary; it borrows a span or a named vector,
/// which must then outlive the call.
class Numbers {
 public:
  Numbers() = default;
  Numbers(double value) : owned_{value} {}
  Numbers(std::initializer_list<double> values) : owned_(values) {}
  Numbers(std::vector<double>&& values) : owned_(std::move(values)) {}
  /// Any array, where it lies.
  struct Raw {
    const void* data = nullptr;
    std::size_t size = 0;
    Element element = Element::float64;
    bool is_on_device = false;
  };

  Numbers(const std::vector<double>& values) : Numbers(std::span(values)) {}
  Numbers(std::span<const double> values) : borrowed_{values.data(), values.size()} {}
  Numbers(std::span<double> values) : borrowed_{values.data(), values.size()} {}
  /// Narrow data are read as they are, and never copied whole.
  template <class T>
  requires(kElementOf<std::remove_const_t<T>> > Element::float64) Numbers(std::span<T> values)
      : borrowed_{values.data(), values.size(), *kElementOf<std::remove_const_t<T>>} {}
  template <class T>
  requires(kElementOf<T> > Element::float64) Numbers(const std::vector<T>& values)
      : Numbers(std::span(values)) {}
  template <class T>
  requires(kElementOf<T> > Element::float64) Numbers(std::vector<T>&& values)
      : owned_(values.begin(), values.end()) {}

  static Numbers borrow(const Raw& array) {
    Numbers numbers;
    numbers.borrowed_ = array;
    return numbers;
  }
  /// Borrows memory on a GPU. A solve first waits for the work on that GPU's default stream.
  static Numbers on_device(const double* values, std::size_t size) {
    return borrow({values, size, Element::float64, size > 0});
  }
  template <class T>
  requires(kElementOf<T> > Element::float64) static Numbers
      on_device(const T* values, std::size_t size) {
    return borrow({values, size, *kElementOf<T>, size > 0});
  }

  [[nodiscard]] Raw raw() const {
    return owned_.empty() ? borrowed_ : Raw{owned_.data(), owned_.size()};
  }
  /// Empty unless the numbers are on a GPU.
  [[nodiscard]] std::span<const double> device_view() const {
    return borrowed_.is_on_device ? doubles() : std::span<const double>();
  }
  [[nodiscard]] std::span<const double> view() const {
    if (borrowed_.is_on_device)
      throw InputError("only data, starts, bounds and constants may be in a GPU's memory");
    return doubles();
  }

 private:
  [[nodiscard]] std::span<const double> doubles() const {
    const Raw array = raw();
    if (array.element != Element::float64)
      throw InputError("only a fit's data may be of another type than double");
    return {static_cast<const double*>(array.data), array.size};
  }

  std::vector<double> owned_;
  Raw borrowed_;
};

/// Each side is empty (open), one number for all variables, or one per variable. Bounds may also
/// have a row per problem.
struct Limits {
  Numbers lower{};
  Numbers upper{};
};

/// `automatic` is Sobol up to 3,667 variables, and uniform beyond.
enum class Sampler { automatic, sobol, lhs, uniform };

struct Starts {
  /// Given starts, a row each.
  Numbers points{};
  /// How many starts to sample. Start i depends only on the seed and i (`lhs`: and the count).
  std::size_t count = 0;
  /// Limits the sampling only. It defaults to the bounds.
  Limits box{};
  Sampler sampler = Sampler::automatic;
  std::uint64_t seed = 0;
  /// The variables, by index, that are sampled evenly in their logarithm.
  std::vector<std::size_t> log_scale{};
};

/// How a constraint's left side must compare with its right.
enum class Relation { at_most, at_least, equal };

enum class Method { ocp1, ocp2, ocp3, ocp4, horizon, trajectory, newton, gradient };
enum class Device { automatic, cpu, cuda };
/// How a GPU takes a step: `fused` in its own kernels, or through cuSOLVER and cuBLAS.
enum class GpuStep { automatic, fused, library };

enum class Precision { double_precision, single_precision };

enum class Status : std::uint8_t {
  converged,       ///< Finite, stationary within the bounds, and without negative curvature.
  saddle,          ///< Stationary, but not a minimum.
  singular,        ///< The data do not determine every parameter of the fit.
  max_iterations,  ///< The iteration limit, or the end of a finite horizon, came first.
  stalled,         ///< No step lowers f, yet this is no minimum: a plateau, or a jump in f.
  unbounded,       ///< f falls without limit.
  non_finite,      ///< f or its gradient is NaN or infinite at the start, or `exact` diverged.
  too_few_points,  ///< The fit has fewer usable points than free parameters.
  cancelled,       ///< The run ended before this problem did.
  infeasible,      ///< It ended where the constraints cannot be met nearby.
  skipped          ///< A mask left the fit out.
};

/// As a limit: 1000 iterations, and up to 32000 for a problem that is still making progress. A fit
/// has a budget of evaluations instead, which docs/fit.md states.
inline constexpr std::size_t kAutomaticIterations = static_cast<std::size_t>(-1);

/// How each problem is solved, and where.
struct Solver {
  Method method = Method::ocp1;
  /// The iteration as published, with no safeguard. `horizon` and `trajectory` imply it.
  bool exact = false;
  /// R, M or D of an exact method: one number, a diagonal or a full matrix. The default is 1.
  Numbers weight{};
  /// N of `horizon` and `trajectory`.
  std::size_t horizon = 10;
  /// For each problem. A number is kept to exactly.
  std::size_t max_iterations = kAutomaticIterations;
  /// Relative; 0 goes down to rounding noise. The default is 1e-9, and 1e-7 for a fit.
  std::optional<double> tolerance{};
  /// Absolute, on the largest gradient entry. When given it replaces `tolerance`.
  std::optional<double> gradient_tolerance{};
  Device device = Device::automatic;
  GpuStep gpu_step = GpuStep::automatic;
  /// 0 uses every core.
  std::size_t threads = 0;
  /// Called on the caller's thread, about 20 times a second. Returning false cancels the run,
  /// which keeps what has finished.
  std::function<bool(std::size_t done, std::size_t total)> progress{};
  /// Single evaluates a fit's model in float, and finishes in double what that cannot resolve.
  /// Minimising is always in double.
  Precision precision = Precision::double_precision;
};

SUPERLIN_API std::string_view name(Status status);
SUPERLIN_API std::string_view name(Method method);
SUPERLIN_API std::string_view name(Device device);
SUPERLIN_API std::string_view name(Precision precision);
SUPERLIN_API std::string_view version();

}  // namespace superlin
