// Sizes past which an objective is refused. docs/formulas.md lists them.
#pragma once

#include <cstddef>

namespace superlin::detail {

inline constexpr std::size_t kMaxNesting = 200;
inline constexpr std::size_t kMaxFormulaBytes = 16 << 20;
inline constexpr std::size_t kMaxSumTerms = 1'000'000;
inline constexpr std::size_t kMaxExpansionSteps = 10'000'000;
inline constexpr std::size_t kMaxVariables = 200'000;
inline constexpr std::size_t kMaxConstraints = 5000;
inline constexpr std::size_t kMaxNodes = 3'000'000;
inline constexpr std::size_t kMaxDerivativeSteps = 100'000'000;
/// The lower triangle of a dense Hessian in 4,096 variables.
inline constexpr std::size_t kMaxHessianEntries = 4096 * 4097 / 2;

}  // namespace superlin::detail
