// Where one fit's chains begin. core/draws has their steps and their steering.
#pragma once

#include "engine/runs/chains.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

/// A posterior has no end if a point so many standard errors away stands for this share of it.
inline constexpr double kFarAway = 1e3, kFarShare = 0.01;

double wanted_draws(const FitRange& range);

/// `root` is that of the covariance at the mode. Nothing where no parameter is free, or the chains
/// find no room to begin in.
std::optional<ChainStart> start_chains(const FitRange& range, Target& target, std::size_t fit,
                                       std::span<const double> mode, std::span<const double> root);

}  // namespace superlin::detail
