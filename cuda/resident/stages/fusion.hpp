// A Fusion on a device. The values and slopes of the stages' last loop then go straight into the
// sums over the points, and never to the device's memory.
#pragma once

#include <string>

#include "engine/batch.hpp"
#include "program/stages/fusion.hpp"

namespace superlin::gpu {

/// Null unless the model can be fused, and point k of every fit is its row k.
std::shared_ptr<const detail::Fusion> fusion_for(const detail::Batch& batch);

/// The columns that a fit's rows still need.
int unfused_columns(const detail::StagePlan& plan);

/// Statements that fill the fused loop's `columns` for one `row`: from the user's `sources` for the
/// fit that `begin`s there, from the stages' `rows`, and from the point's `own` numbers.
std::string fused_columns_source(const detail::Fusion& fusion, const detail::Stages& stages,
                                 const detail::SourceRows& source);

/// The column of the user's rows, such as an instrument's response, that all fits share and a block
/// keeps in shared memory, or -1.
int staged_source(const detail::Fusion& fusion, const detail::StagePlan& plan,
                  const detail::SourceRows& source);

}  // namespace superlin::gpu
