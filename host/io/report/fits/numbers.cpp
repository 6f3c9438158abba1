#include "io/report/fits/numbers.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "superlin/fits/diagnostics.hpp"

namespace superlin {
namespace detail {
namespace {

/// Numbers from 10 to the first power to below 10 to the second need no exponent.
constexpr int kLeastPlainPower = -3, kFirstLargePower = 6;
/// A value that an error would leave more digits than this is shown with these, beside the error.
constexpr int kMostRoundedDigits = 13;
/// For a value with no error, and for one whose error is 0.
constexpr int kDigitsWithoutError = 3, kExactDigits = 7;

/// Of the first digit, once the number is rounded to two.
int leading_power(double number) {
  return number == 0 ? std::numeric_limits<double>::min_exponent10
                     : static_cast<int>(std::floor(std::log10(std::abs(number) / 0.995)));
}

/// In units of 10 to the `power`, rounded to a multiple of 10 to the `place`.
std::string digits_to(double number, int place, int power) {
  const double units = std::round(number / std::pow(10, place)) + 0.0;
  return fmt::format("{:.{}f}", units * std::pow(10, place - power), std::max(power - place, 0));
}

/// The exponent with which a value and its error are written; 0 for none.
int common_power(double value, double error) {
  const int power = leading_power(std::max(std::abs(value), error));
  return power >= kLeastPlainPower && power < kFirstLargePower ? 0 : power;
}

bool can_round(double value, double error) {
  constexpr double kSmallestError = 1e-300;
  return std::isfinite(value + error) && error > kSmallestError &&
         leading_power(value) - leading_power(error) + 2 <= kMostRoundedDigits;
}

std::string unrounded(double value, double error) {
  if (std::isnan(value)) return "-";
  return fmt::format("{:.{}g}", value,
                     !std::isfinite(error) ? kDigitsWithoutError
                     : error == 0          ? kExactDigits
                                           : kMostRoundedDigits);
}

}  // namespace

std::string rounded_to(double value, double error) {
  if (!can_round(value, error)) return unrounded(value, error);
  const int power = common_power(value, error);
  const std::string digits = digits_to(value, leading_power(error) - 1, power);
  return power == 0 ? digits : fmt::format("{}e{:+03}", digits, power);
}

std::string rounded_end(double end, double other_end) {
  const double reach = std::abs(other_end - end) / 2;
  if (end == 0) return "0";
  if (!std::isfinite(reach)) return unrounded(end, reach);
  // Across 0, an end keeps one digit at least.
  const bool has_one_sign = std::signbit(end) == std::signbit(other_end);
  return rounded_to(end, std::min(reach, std::abs(end) * (has_one_sign ? 1 : 10)));
}

}  // namespace detail

std::string rounded(double value, double error) {
  using namespace detail;
  if (std::isnan(value)) return "-";
  if (!can_round(value, error))
    return fmt::format("{} ± {}", unrounded(value, error),
                       std::isnan(error) ? "-" : fmt::format("{:.2g}", error));
  const int place = leading_power(error) - 1, power = common_power(value, error);
  // Such a value would be rounded to 0, and lose its order of magnitude.
  if (value != 0 && std::abs(value) < std::pow(10, place) / 2 && (power != 0 || place >= 0))
    return fmt::format("{:.2g} ± {}", value, rounded_to(error, error));
  const std::string both = digits_to(value, place, power) + " ± " + digits_to(error, place, power);
  return power == 0 ? both : fmt::format("({})e{:+03}", both, power);
}

}  // namespace superlin
